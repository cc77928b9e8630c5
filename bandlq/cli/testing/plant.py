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
from bandlq_model.errors import InputError, located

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
        from bandlq.hil.run import choose_mode, finish_run, plan_experiment, reported, reporting
        from bandlq.hil_run import HilRun
        from bandlq.reports.text.run import run_text
        from bandlq_controller.config.addresses import check_address
        from bandlq_controller.system.shutdown import stop_signal
        from bandlq_design.folder import load_design
        from bandlq_plant_sim.harness.fleet_folder import load_fleet
        from bandlq_plant_sim.harness.preflight import check_plant_only
        from bandlq_plant_sim.harness.run_folder import recording
        from bandlq_plant_sim.links.driver_tables import check_servable
        from bandlq_plant_sim.links.interface import StoppedError
        from bandlq_plant_sim.simulation.simulator import simulate

        check_address(listen, allow_insecure, "pass --allow-insecure")
        design, out = load_design(folder), out or folder / "run"
        configs = [] if fleet is None else load_fleet(fleet, design.id, design.plant)
        if configs:
            if listen != _ADDRESS or period not in (None, configs[0].period_s):
                raise InputError("With --fleet, the configurations set the addresses and period.")
            check_servable(configs, allow_insecure)
            period = configs[0].period_s
        experiment = plan_experiment(
            design, steps, choose_mode(mode, bool(configs)), period, faults
        )
        with located(faults):
            check_plant_only(experiment.faults, devices=bool(configs))
        with (
            showing_progress() as progress,
            reporting(junit, faults) as report,
            recording(out) as stage,
        ):
            progress(f"Waiting for gateways on {'their devices' if configs else listen}")
            try:
                with stop_signal() as stop:
                    simulate(
                        experiment,
                        configs or listen,
                        stage,
                        stop,
                        on_step=lambda step: progress(f"Step {step} of {experiment.steps}"),
                        patient=True,
                    )
            except StoppedError:
                raise KeyboardInterrupt from None
            extra = {"io": "devices" if configs else "simulator"}
            run = HilRun(out, *finish_run(design, experiment, stage, extra))
            report.update(run.record)
        show(run.record, run_text(reported(run, design), design), as_json)
