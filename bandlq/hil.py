"""The hardware-in-the-loop test: real gateway daemons against the simulated plant."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bandlq_deploy.config_writer import write_config
from bandlq_deploy.gateways import gateway_configs
from bandlq_design.design import Design
from bandlq_design.partition import partition
from bandlq_design.progress import Progress, silent
from bandlq_design.sampling import instability, sampled_loop
from bandlq_model.arrays import as_positive
from bandlq_model.errors import InputError, located
from bandlq_model.output_folder import read_manifest
from bandlq_model.readers import as_path
from bandlq_plant_sim.experiment import (
    FORMAT,
    RECORD,
    Experiment,
    Mode,
    Trace,
    load_trace,
    save_record,
)
from bandlq_plant_sim.faults import Faults
from bandlq_plant_sim.faults_file import load_faults
from bandlq_plant_sim.ports import loopback_addresses
from bandlq_plant_sim.run_folder import PICTURE, recording
from bandlq_plant_sim.runner import check_capacity, run_processes


@dataclass(frozen=True, eq=False)
class HilRun:
    """A run that reached its last step. `record` is what `run.json` holds."""

    folder: Path
    trace: Trace
    record: dict[str, Any]

    @property
    def tracking_error(self) -> float:
        return float(self.record["tracking_error"])

    @property
    def passed(self) -> bool:
        return self.record["error"] is None


def run_hil(
    design: Design,
    out: str | os.PathLike[str],
    *,
    gateways: int | str | None = None,
    steps: int | None = None,
    mode: str = "lockstep",
    period: float | None = None,
    faults: str | os.PathLike[str] | None = None,
    progress: Progress = silent,
) -> HilRun:
    """Start the simulator and the gateways as processes, run from x = 0, and write `out`.

    The arguments are the options of `bandlq hil`. Raises RunError if a process fails or the loop
    diverges. No process is left when this returns or raises.
    """
    out, experiment = as_path(out), plan_experiment(design, steps, mode, period, faults)
    split = partition(design.K, min(4, design.plant.actuators) if gateways is None else gateways)
    check_capacity(split.gateways)

    with recording(out) as stage, loopback_addresses(split.gateways + 1) as (simulator, *listen):
        progress(f"Starting the simulator and {split.gateways} gateways")
        configs = {
            config.name: write_config(config, stage / "gateways" / config.name)
            for config in gateway_configs(design, split, listen, simulator, experiment.period_s)
        }
        run_processes(
            experiment,
            simulator,
            configs,
            stage,
            lambda step: progress(f"Step {step} of {experiment.steps}"),
        )
        links = {"links": len(split.links), "crossing_samples": split.crossing_samples}
        progress("Drawing the picture")
        trace, record = finish_run(design, experiment, stage, links)
    return HilRun(out, trace, record)


def plan_experiment(
    design: Design,
    steps: int | None,
    mode: str,
    period: float | None,
    faults: str | os.PathLike[str] | None = None,
) -> Experiment:
    """Without `steps`, the run goes on after its last fault for longer than the design settles."""
    if not isinstance(design, Design):
        raise InputError("Expected a Design, from make_design(problem) or load_design(folder).")
    if mode not in list(Mode):
        raise InputError(f"mode must be {' or '.join(Mode)}, not {mode!r}.")
    period_s = design.period if period is None else as_positive(period, "period")
    script = Faults() if faults is None else load_faults(as_path(faults), design.plant, period_s)
    if steps is None:
        settling = design.settling_steps * design.period / period_s
        length = (2 if design.integral else 1.5) * settling
        steps = script.last_change + 50 * math.ceil(min(max(length, 100), 10_000) / 50)
    experiment = Experiment(
        design.plant, design.y_ss, design.id, period_s, steps, Mode(mode), design.load, script
    )
    with located(faults):
        _ = experiment.truth
    return experiment


def finish_run(
    design: Design, experiment: Experiment, folder: Path, extra: dict[str, Any]
) -> tuple[Trace, dict[str, Any]]:
    """Judge the run that the simulator wrote into `folder`, and draw it."""
    from bandlq.reports.picture import draw_run  # matplotlib would delay the start of the run

    trace, record = load_trace(folder), read_manifest(folder / RECORD, FORMAT) | extra
    if record["tracking_error"] > 1 + 1e-9:
        record["error"] = "The plant ended further from its target than it started."
    if experiment.period_s != design.period:
        # Limits can hide an unstable loop as a small oscillation.
        loop = sampled_loop(design.plant, design.K, experiment.period_s, design.Ki)
        if not (loop.radius < 1 if experiment.mode is Mode.LOCKSTEP else loop.stable):
            record["error"] = f"At this period {instability(loop)}."
    save_record(folder, record)
    draw_run(design, experiment, trace, record["gateways"], folder / PICTURE)
    return trace, record
