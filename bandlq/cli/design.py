"""`bandlq design`."""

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
    as_json: Json = False,
) -> None:
    """Design a banded controller, check it, and write its folder."""
    with reporting_errors(as_json):
        from bandlq.reports.design_summary import design_figures, design_text

        result = design_into(problem, out)
        show(design_figures(result, out), design_text(result, out), as_json)


def design_into(path: Path, out: Path) -> "Design":
    from bandlq_design.design import make_design
    from bandlq_design.folder import check_design_folder, save_design
    from bandlq_model.errors import located
    from bandlq_model.problem import load_problem

    check_design_folder(out)
    problem = load_problem(path)
    with showing_progress() as progress, located(path):
        result = make_design(problem, progress=progress)
    save_design(result, out)
    return result
