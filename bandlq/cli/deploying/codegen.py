"""`bandlq codegen`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show, showing_progress
from bandlq.cli.options import DesignFolder, Json, SafetyFile, Single


def codegen(
    folder: DesignFolder,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="OUT", help="The folder to write.  [default: DIR/c]"),
    ] = None,
    gateways: Annotated[
        str | None,
        typer.Option(metavar="G|per-actuator", help="A folder for each of so many gateways."),
    ] = None,
    fleet: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="A folder for each of these gateways, from `deploy`."),
    ] = None,
    safety: SafetyFile = None,
    single: Single = False,
    prefix: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For the names in the C, to link several laws."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that you changed, too.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write the law as plain C, whole or for each gateway."""
    with reporting_errors(as_json):
        from bandlq.codegen.write import generate_code
        from bandlq.reports.text.code import code_text
        from bandlq_design.folder import load_design

        design, out = load_design(folder), out or folder / "c"
        with showing_progress() as progress:
            code = generate_code(
                design,
                out,
                gateways=int(gateways) if gateways and gateways.isdecimal() else gateways,
                fleet=fleet,
                safety=safety,
                single=single,
                prefix=prefix,
                overwrite=overwrite,
                progress=progress,
            )
        figures = {
            "design": design.id,
            "folders": {name: str(path) for name, path in code.folders.items()},
            "files": [str(path) for path in code.files],
            "protections": list(code.protections),
            "single": code.single and asdict(code.single),
            "warnings": list(code.warnings),
        }
        show(figures, code_text(code, design, out), as_json)
