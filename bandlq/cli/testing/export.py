"""`bandlq export`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show
from bandlq.cli.options import Json, SafetyFile, Single


def export(
    folder: Annotated[Path, typer.Argument(metavar="RUN|DIR", help="A run, or a design.")],
    out: Annotated[
        Path,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="The trace (.csv), the last field (.vtu, .vtk), the fields in time (.pvd), or the "
            "law for co-simulation (.fmu).",
        ),
    ],
    design: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's design, if it has no copy.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
    as_json: Json = False,
    safety: SafetyFile = None,
    single: Single = False,
    sources_only: Annotated[
        bool, typer.Option("--sources-only", help="Write an FMU without a binary.")
    ] = False,
) -> None:
    """Write a run as CSV, a field as VTK for ParaView, or a law as an FMU."""
    with reporting_errors(as_json):
        from bandlq.export.files import export_results
        from bandlq_model.errors import InputWarning
        from bandlq_model.wording import count

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            first, *frames = export_results(
                folder,
                out,
                design=design,
                overwrite=overwrite,
                safety=safety,
                single=single,
                sources_only=sources_only,
            )
        doubts = [str(each.message) for each in caught if each.category is InputWarning]
        more = f" and {count(len(frames), 'frame')} in {frames[0].parent}" if frames else ""
        figures = {"files": [str(path) for path in (first, *frames)]}
        lines = [f"Wrote {first}{more}", *(f"Warning: {each}" for each in doubts)]
        if first.suffix.lower() == ".fmu" and safety is None:
            from bandlq.reports.text.code import UNPROTECTED

            lines.append(UNPROTECTED)
        show(figures | ({"warnings": doubts} if doubts else {}), "\n".join(lines), as_json)
