"""`bandlq design`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bandlq.cli.console import reporting_errors, show, showing_progress
from bandlq.cli.options import Json

if TYPE_CHECKING:
    from bandlq_design.design import Design


def design(
    problem: Annotated[Path, typer.Argument(metavar="PROBLEM", help="A problem file (TOML).")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The design folder.")],
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Also draw the cost against the count of neighbours.")
    ] = False,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Solve by patches, on this Dask scheduler's workers."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Design a banded controller, check it, and write its folder."""
    with reporting_errors(as_json):
        from bandlq.reports.text.design import design_figures, design_text

        result = design_into(problem, out, sweep, scheduler)
        show(design_figures(result, out), design_text(result, out), as_json)


def design_into(
    path: Path, out: Path, sweep: bool = False, scheduler: str | None = None
) -> "Design":
    from bandlq.performance.rival.comparison import comparison
    from bandlq.reports.text.design import SWEEP_PICTURE
    from bandlq_design.design import make_design
    from bandlq_design.folder import check_design_folder, has_sweep, save_design
    from bandlq_model.errors import InputError, located, writing
    from bandlq_model.problem.problem import load_problem

    check_design_folder(out)
    picture, ours = out / SWEEP_PICTURE, has_sweep(out)
    if sweep and not ours and os.path.lexists(picture):
        raise InputError(f"{picture} is in the way, and is not bandlq's own. Move it.")
    problem = load_problem(path)
    with showing_progress() as progress:
        for note in problem.plant.notes:  # a design that fails has no summary to show them
            progress(note)
        with located(path):
            result = make_design(problem, sweep=sweep, client=scheduler, progress=progress)
        progress("Writing the design")
        save_design(result, out)
        progress("Comparing it with a PI loop for each zone")
        comparison(result)
    with writing(picture):
        if ours:  # it shows the design that has just been replaced
            picture.unlink(missing_ok=True)
        if sweep:
            from bandlq.reports.plots.sweep import draw_sweep

            draw_sweep(result, picture)
    from bandlq.reports.html.design_report import write_design_report  # as late as matplotlib

    write_design_report(result, out)
    return result
