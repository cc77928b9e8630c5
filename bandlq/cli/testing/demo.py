"""`bandlq demo`."""

from pathlib import Path
from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show, showing_progress
from bandlq.cli.designing.design import design_into
from bandlq.cli.operating.watch import Watch, watching
from bandlq.cli.options import Json


def demo(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Where to write everything.")
    ] = Path("out/demo"),
    as_json: Json = False,
    watch: Watch = False,
) -> None:
    """Design for a built-in heated plate, test it, and draw the result."""
    with reporting_errors(as_json):
        from bandlq.demo import write_demo_problem
        from bandlq.hil import run_hil
        from bandlq.reports.text.design import design_figures, design_text
        from bandlq.reports.text.run import run_text

        design = design_into(write_demo_problem(out), out / "design")
        if not as_json:
            typer.echo(design_text(design, out / "design") + "\n")
        with watching(out / "run", watch) as least_s, showing_progress() as progress:
            run = run_hil(design, out / "run", least_s=least_s, progress=progress)
        figures = design_figures(design, out / "design")
        show(run.record | {"summary": figures}, run_text(run, design), as_json)
