"""`bandlq export`."""

from pathlib import Path
from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show
from bandlq.cli.options import Json


def export(
    folder: Annotated[Path, typer.Argument(metavar="RUN|DIR", help="A run, or a design.")],
    out: Annotated[
        Path,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="The trace (.csv), the last field (.vtu, .vtk) or the fields in time (.pvd).",
        ),
    ],
    design: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's design, if it has no copy.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
    as_json: Json = False,
) -> None:
    """Write a run as CSV, or a field as VTK for ParaView."""
    with reporting_errors(as_json):
        from bandlq.export.files import export_results
        from bandlq_model.wording import count

        first, *frames = export_results(folder, out, design=design, overwrite=overwrite)
        more = f" and {count(len(frames), 'frame')} in {frames[0].parent}" if frames else ""
        show({"files": [str(path) for path in (first, *frames)]}, f"Wrote {first}{more}", as_json)
