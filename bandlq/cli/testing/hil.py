"""`bandlq hil`."""

from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show, showing_progress
from bandlq.cli.operating.watch import Watch, watching
from bandlq.cli.options import (
    DesignFolder,
    FaultsFile,
    FleetFolder,
    Json,
    JUnitFile,
    Mode,
    Period,
    RecipeFile,
    RunFolder,
    Steps,
)


def hil(
    folder: DesignFolder,
    out: RunFolder = None,
    gateways: Annotated[
        str | None,
        typer.Option(metavar="G|per-actuator", help="How many gateway processes.  [default: 4]"),
    ] = None,
    steps: Steps = None,
    mode: Mode = None,
    period: Period = None,
    transport: Annotated[
        str | None, typer.Option(metavar="zmq|mqtt", help="How gateways talk.  [default: zmq]")
    ] = None,
    faults: FaultsFile = None,
    as_json: Json = False,
    broker: Annotated[
        str | None,
        typer.Option(metavar="mqtt://HOST:PORT", help="Your broker.  [default: start one]"),
    ] = None,
    allow_insecure: Annotated[
        bool, typer.Option("--allow-insecure", help="Use a broker beyond loopback, unsecured.")
    ] = False,
    io: Annotated[
        str | None,
        typer.Option(
            metavar="simulator|modbus|mqtt",
            help="How gateways reach the plant.  [default: simulator]",
        ),
    ] = None,
    fleet: FleetFolder = None,
    record: Annotated[
        bool, typer.Option("--record", help="Record each gateway, for `bandlq replay`.")
    ] = False,
    junit: JUnitFile = None,
    watch: Watch = False,
    recipe: RecipeFile = None,
    external: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=PROGRAM]",
            help="Run your program as this gateway, or wait for you to start it. Repeatable.",
        ),
    ] = None,
) -> None:
    """Test a design: run real gateways against a simulated plant."""
    with reporting_errors(as_json):
        from bandlq.hil import run_hil
        from bandlq.hil.external import parse_external
        from bandlq.reports.text.run import run_text
        from bandlq_design.folder import load_design
        from bandlq_model.errors import InputError

        if external and watch:
            raise InputError("--watch needs each gateway's status, which --external ones lack.")
        design, out = load_design(folder), out or folder / "run"
        with watching(out, watch) as least_s, showing_progress() as progress:
            run = run_hil(
                design,
                out,
                gateways=int(gateways) if gateways and gateways.isdecimal() else gateways,
                steps=steps,
                mode=mode,
                period=period,
                faults=faults,
                transport=transport,
                broker=broker,
                allow_insecure=allow_insecure,
                io=io,
                fleet=fleet,
                record=record,
                junit=junit,
                least_s=least_s,
                progress=progress,
                recipe=recipe,
                external=parse_external(external or ()),
            )
        show(run.record, run_text(run, design), as_json)
