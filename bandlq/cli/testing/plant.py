"""`bandlq plant`."""

from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show, showing_progress
from bandlq.cli.options import (
    DesignFolder,
    FaultsFile,
    FleetFolder,
    Json,
    JUnitFile,
    Mode,
    Period,
    RunFolder,
    Steps,
)
from bandlq_model.errors import InputError

_ADDRESS = "tcp://127.0.0.1:5600"


def plant(
    folder: DesignFolder,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the gateways' drivers connect.")
    ] = _ADDRESS,
    out: RunFolder = None,
    steps: Steps = None,
    mode: Mode = None,
    period: Period = None,
    allow_insecure: Annotated[
        bool, typer.Option("--allow-insecure", help="Listen beyond loopback, with no security.")
    ] = False,
    faults: FaultsFile = None,
    as_json: Json = False,
    fleet: FleetFolder = None,
    junit: JUnitFile = None,
) -> None:
    """Run the simulator alone, for gateways that you start yourself."""
    with reporting_errors(as_json):
        from bandlq.hil.plant_only import run_plant
        from bandlq.reports.text.run import run_text
        from bandlq_controller.config.addresses import check_address
        from bandlq_design.folder import load_design
        from bandlq_plant_sim.harness.fleet_folder import load_fleet
        from bandlq_plant_sim.links.driver_tables import check_servable

        check_address(listen, allow_insecure, "pass --allow-insecure")
        design, out = load_design(folder), out or folder / "run"
        configs = [] if fleet is None else load_fleet(fleet, design.id, design.plant)
        if configs:
            if listen != _ADDRESS or period not in (None, configs[0].period_s):
                raise InputError("With --fleet, the configurations set the addresses and period.")
            check_servable(configs, allow_insecure)
            period = configs[0].period_s
        with showing_progress() as progress:
            run = run_plant(
                design,
                out,
                configs or listen,
                steps=steps,
                mode=mode,
                period=period,
                faults=faults,
                junit=junit,
                progress=progress,
            )
        show(run.record, run_text(run, design), as_json)
