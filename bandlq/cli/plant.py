"""`bandlq plant`."""

from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show, showing_progress
from bandlq.cli.options import DesignFolder, FaultsFile, Json, Mode, Period, RunFolder, Steps


def plant(
    folder: DesignFolder,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the gateways' drivers connect.")
    ] = "tcp://127.0.0.1:5600",
    out: RunFolder = None,
    steps: Steps = None,
    mode: Mode = "lockstep",
    period: Period = None,
    allow_insecure: Annotated[
        bool, typer.Option("--allow-insecure", help="Listen beyond loopback, with no security.")
    ] = False,
    faults: FaultsFile = None,
    as_json: Json = False,
) -> None:
    """Run the simulator alone, for gateways that you start yourself."""
    with reporting_errors(as_json):
        from bandlq.hil import HilRun, finish_run, plan_experiment
        from bandlq.reports.run_summary import run_text
        from bandlq_controller.addresses import check_address
        from bandlq_controller.shutdown import stop_signal
        from bandlq_design.folder import load_design
        from bandlq_plant_sim.io_port import StoppedError
        from bandlq_plant_sim.run_folder import recording
        from bandlq_plant_sim.simulator import simulate

        check_address(listen, allow_insecure, "pass --allow-insecure")
        design, out = load_design(folder), out or folder / "run"
        experiment = plan_experiment(design, steps, mode, period, faults)
        with showing_progress() as progress, recording(out) as stage:
            progress(f"Waiting for gateways on {listen}")
            try:
                with stop_signal() as stop:
                    simulate(
                        experiment,
                        listen,
                        stage,
                        stop,
                        on_step=lambda step: progress(f"Step {step} of {experiment.steps}"),
                    )
            except StoppedError:
                raise KeyboardInterrupt from None
            run = HilRun(out, *finish_run(design, experiment, stage, {}))
        show(run.record, run_text(run, design), as_json)
