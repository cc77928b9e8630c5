"""`bandlq hil`."""

from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show, showing_progress
from bandlq.cli.options import DesignFolder, FaultsFile, Json, Mode, Period, RunFolder, Steps
from bandlq_model.errors import InputError


def hil(
    folder: DesignFolder,
    out: RunFolder = None,
    gateways: Annotated[
        str | None,
        typer.Option(metavar="G|per-actuator", help="How many gateway processes.  [default: 4]"),
    ] = None,
    steps: Steps = None,
    mode: Mode = "lockstep",
    period: Period = None,
    transport: Annotated[str, typer.Option(metavar="zmq", help="How gateways talk.")] = "zmq",
    faults: FaultsFile = None,
    as_json: Json = False,
) -> None:
    """Test a design: run real gateways against a simulated plant."""
    with reporting_errors(as_json):
        from bandlq.hil import run_hil
        from bandlq.reports.run_summary import run_text
        from bandlq_design.folder import load_design

        if transport != "zmq":
            raise InputError(f"The only transport is zmq, not {transport!r}.")
        design = load_design(folder)
        with showing_progress() as progress:
            run = run_hil(
                design,
                out or folder / "run",
                gateways=int(gateways) if gateways and gateways.isdecimal() else gateways,
                steps=steps,
                mode=mode,
                period=period,
                faults=faults,
                progress=progress,
            )
        show(run.record, run_text(run, design), as_json)
