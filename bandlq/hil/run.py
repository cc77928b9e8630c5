"""Plan a test, run it, and judge it."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from bandlq.fleet.changing.recipes import RecipeLike
from bandlq.hil.external import ExternalLike, Externals
from bandlq.hil.rig import Rig, plan_rig
from bandlq.hil.setpoints import Steering, TriedRecipe, setpoint_at, targets
from bandlq.hil_run import HilRun
from bandlq.performance.nominal import nominal_outputs
from bandlq.performance.response import Aim
from bandlq.performance.run import run_performance
from bandlq.performance.warm_up import seconds_to_settle
from bandlq.reports.junit import check_junit_path, write_junit
from bandlq.simulation.other_plant import in_place_of
from bandlq_controller.errors import ConfigError
from bandlq_deploy.fleet.cut import other_period
from bandlq_design.design import Design, loop_at, require_design
from bandlq_design.progress import Progress, silent
from bandlq_design.sampled.period import instability
from bandlq_model.arrays import Floats, as_positive
from bandlq_model.errors import InputError, RunError, located
from bandlq_model.files.output_folder import read_manifest
from bandlq_model.files.source import as_path
from bandlq_model.plant.plant import Plant
from bandlq_model.problem.problem import Problem
from bandlq_model.wording import count
from bandlq_plant_sim.channels import plant_channels
from bandlq_plant_sim.experiment import (
    FORMAT,
    RECORD,
    Experiment,
    Pacing,
    Trace,
    load_trace,
    save_record,
)
from bandlq_plant_sim.faults.criteria import Criteria
from bandlq_plant_sim.faults.describe import fault_records
from bandlq_plant_sim.faults.file import FaultsLike, load_faults, source_of
from bandlq_plant_sim.faults.script import Faults
from bandlq_plant_sim.harness.default_checks import Promise, default_checks
from bandlq_plant_sim.harness.fleet_folder import load_fleet
from bandlq_plant_sim.harness.preflight import check_fit, check_times
from bandlq_plant_sim.harness.run_folder import FAULT_PICTURE, PICTURE, recording
from bandlq_plant_sim.harness.runner import run_processes
from bandlq_plant_sim.harness.verdict import Check, gateway_modes, judge

PathLike = str | os.PathLike[str]
_RESTART_S = 5.0  # allowed for a process to start again, against the wall clock


def run_hil(
    design: Design,
    out: PathLike,
    *,
    gateways: int | str | None = None,
    steps: int | None = None,
    mode: str | None = None,
    period: float | None = None,
    faults: PathLike | None = None,
    transport: str | None = None,
    broker: str | None = None,
    allow_insecure: bool = False,
    io: str | None = None,
    fleet: PathLike | None = None,
    record: bool = False,
    junit: PathLike | None = None,
    least_s: float = 0.0,
    progress: Progress = silent,
    recipe: RecipeLike | None = None,
    external: ExternalLike | None = None,
) -> HilRun:
    """Test a design with real gateways against the simulated plant, as `bandlq hil` does.

    A gateway is the daemon that computes the commands of some actuators. The simulator and each
    gateway start as processes on free loopback ports, and the plant runs from `design.initial`. No
    process is left when this returns or raises.

    Parameters
    ----------
    design : Design
        The design to test, from `make_design` or `load_design`.
    out : str or path-like
        The folder for the run. It gets the record `run.json`, `trace.npz`, `report.html`, pictures,
        logs and the gateways' configurations. An earlier run there is replaced only if this one
        reaches its end.
    gateways : int or "per-actuator", optional
        The number of gateways. The default is 4, or the number of actuators if that is less.
    steps : int, optional
        The number of periods. By default the run goes on after its last scripted fault for 1.5
        times the settling time (twice, with integral action), within 100 to 10,000 steps. It also
        outlasts a start that the limits make slower than that.
    mode : {"lockstep", "realtime"}, optional
        In "lockstep" the plant waits for every command, so a run is repeatable. In "realtime" it
        follows the wall clock. The default is "lockstep", except that devices (see `io`) need
        "realtime".
    period : float, optional
        Run the same gain at this period, in seconds. The default is the design's, or that of
        `fleet`.
    faults : str or path-like, optional
        A TOML file that scripts faults, such as lost samples or a killed gateway, and states the
        criteria for passing.
    transport : {"zmq", "mqtt"}, optional
        How the gateways talk to each other. The default is "zmq", or "mqtt" with a `broker` or a
        `fleet` that uses it.
    broker : str, optional
        Your MQTT broker, as "mqtt://HOST:PORT". It must take clients without a login, and the run
        keeps to topics of its own. By default a broker is started on loopback if one is needed.
    allow_insecure : bool, default False
        Whether to permit a `broker` beyond loopback.
    io : {"simulator", "modbus", "mqtt"}, optional
        The driver by which the gateways reach the plant. With the last two, the simulator plays
        Modbus or MQTT devices. The default is "simulator", or the drivers of `fleet`.
    fleet : str or path-like, optional
        A folder of your own gateway configurations, as from `deploy`, in place of `gateways`.
        Copies of them run with every address moved to loopback.
    record : bool, default False
        Whether each gateway records its inputs and commands, for the command `bandlq replay`.
    junit : str or path-like, optional
        A file to which the checks are written as JUnit XML.
    least_s : float, default 0
        Slow a lockstep run so that it lasts about this many seconds, for someone to watch.
    progress : callable, optional
        A function that is called with one message at each stage, such as `print`.
    recipe : str, path-like or pair, optional
        A recipe for the gateways to follow from the first step, as in `Fleet.recipe`. By default
        the run then lasts a little longer than the recipe.
    external : dict, optional
        Programs that take the place of gateways, as in `{"g1": "./gateway"}`, such as the example
        that `generate_code` writes. The run then uses MQTT, and each is started with the broker's
        host, its port and the run's topic prefix as its last arguments. With None for a program,
        `progress` is told those, and the run waits ten minutes for you to start it. Such a run can
        have no `recipe`, no devices, no scripted set point or kill of the broker, and no faults on
        the links into such a gateway.

    Returns
    -------
    HilRun
        The verdict, the record and the trace. A failed check raises nothing, so read `passed`.
        Without criteria in `faults`, a run fails if it overshoots far, stays in the safe mode, ends
        with a trip or a runaway, or stalls off its target. It may be short, and miss deadlines.

    Raises
    ------
    InputError
        If an argument or a file is wrong, the options conflict, or `out` cannot be written.
    RunError
        If the loop diverges, a process crashes, a gateway stops or stays silent for 30 s without a
        scripted fault, or an external one does not come or was generated for other settings. What
        was recorded is then in the subfolder `unfinished-run` of `out`.

    Examples
    --------
    >>> import bandlq, tempfile
    >>> plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    >>> design = bandlq.make_design(bandlq.Problem(plant, Q=3.0, setpoint=2.0, period=0.1))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run = bandlq.run_hil(design, folder, steps=50)
    >>> run.passed, run.tracking_error < 0.001
    (True, True)
    """
    out = as_path(out)
    require_design(design)
    if isinstance(faults, Mapping):
        raise InputError("faults must be a file here. Only `simulate` takes a dictionary.")
    given = None if fleet is None else load_fleet(as_path(fleet), design.id, design.plant)
    if fleet is not None and as_path(fleet).resolve().is_relative_to((out / "gateways").resolve()):
        raise InputError(f"The run would replace {fleet}. Choose another --out.")
    externals = Externals.of(external)
    rig = externals.fitted(Rig(given, gateways, transport, broker, allow_insecure, io, record))
    if given and period is None:
        period = given[0].period_s
    tried = None
    if recipe is not None:
        tried = TriedRecipe.of(recipe, design, as_positive(period or design.period, "period"))
    mode = choose_mode(mode, rig.devices)
    experiment = plan_experiment(design, steps, mode, period, faults, tried)
    if least_s:
        experiment = replace(experiment, pace_s=as_positive(least_s, "least_s") / experiment.steps)

    with reporting(junit, faults) as report, ExitStack() as stack:
        try:
            plan = plan_rig(rig, design, experiment, faults)
            externals.check(plan, experiment.faults, recipe is not None)
            stage = stack.enter_context(recording(out))
            progress(f"Starting the simulator and {count(len(plan.configs), 'gateway')}")
            with plan.built(stage) as built:
                externals.invite(built.paths, progress)
                statuses = run_processes(
                    experiment,
                    built.address,
                    built.paths,
                    stage,
                    lambda step: progress(f"Step {step} of {experiment.steps}"),
                    Steering(design, experiment, stage / "gateways", built.broker, recipe),
                    externals.gateways,
                )
        except ConfigError as error:
            raise InputError(str(error)) from None
        progress("Drawing the picture")
        extra = plan.record | externals.record(plan, statuses) | {"gateway_status": statuses}
        run = HilRun(out, *finish_run(design, experiment, stage, extra, tried))
        report.update(run.record)
    return reported(run, design)


def reported(run: HilRun, design: Design) -> HilRun:
    """The run, once its report is in its folder."""
    from bandlq.reports.html.run_report import write_run_report

    write_run_report(run, design)
    return run


def choose_mode(mode: str | None, devices: bool) -> str:
    if devices and mode == Pacing.LOCKSTEP:
        raise InputError("Devices are sampled on the gateways' own clocks: use --mode realtime.")
    return (Pacing.REALTIME if devices else Pacing.LOCKSTEP) if mode is None else mode


@contextmanager
def reporting(junit: PathLike | None, faults: PathLike | None) -> Iterator[dict[str, Any]]:
    """A dictionary to put the record in. It is written as JUnit, and so is a run that breaks."""
    record: dict[str, Any] = {}
    if junit is None:
        yield record
        return
    path, name = as_path(junit), "hil" if faults is None else as_path(faults).stem
    check_junit_path(path)
    try:
        yield record
    except (RunError, KeyboardInterrupt) as error:
        write_junit(path, name, {"error": str(error) or "Interrupted."})
        raise
    write_junit(path, name, record)


def plan_experiment(
    design: Design,
    steps: int | None,
    mode: str,
    period: float | None,
    faults: FaultsLike | None = None,
    tried: TriedRecipe | None = None,
    other: Plant | Problem | Design | None = None,
) -> Experiment:
    """Without `steps`, the run goes on after its last fault for longer than the design settles.

    The `other` plant takes the place of the design's model.
    """
    require_design(design)
    if mode not in list(Pacing):
        raise InputError(f"mode must be {' or '.join(Pacing)}, not {mode!r}.")
    period_s = design.period if period is None else as_positive(period, "period")
    if refusal := other_period(design, period_s):
        raise InputError(f"{refusal} Leave out --period, or design again with that period.")
    script = Faults() if faults is None else load_faults(faults, design.plant, period_s)
    source = source_of(faults)
    real = design if other is None else in_place_of(design, other, script.plant.initial is None)
    if tried and script.setpoint:
        raise InputError(f"{source}: [[setpoint]] would end the recipe. Give only one of them.")
    if steps is None and tried:
        last = max(tried.recipe.duration_s / period_s, script.last_change)
        steps = max(50 * math.ceil(last / 50 + 1), (script.criteria.settled_by or 0) + 50)
    elif steps is None:
        settling = design.settling_steps * design.period / period_s
        length = min(max((2 if design.integral else 1.5) * settling, 100), 10_000)
        if mode == Pacing.REALTIME and (script.kill or script.kill_broker):
            length += _RESTART_S / period_s
        steps = script.last_change + 50 * math.ceil(length / 50)
        start = min(1.25 * seconds_to_settle(design) / period_s, 10_000)
        steps = max(steps, 50 * math.ceil(start / 50), (script.criteria.settled_by or 0) + 50)
    limits = design.limits.low, design.limits.high
    experiment = Experiment(
        real.plant,
        design.y_ss,
        design.id,
        period_s,
        steps,
        Pacing(mode),
        real.load,
        script,
        limits,
        initial=real.initial,
        ambient_load=real.ambient_load,
    )
    if tried:
        course = tried.course.readings.at(period_s * np.arange(steps, dtype=float))
        experiment = replace(experiment, y_ss=tried.course.anchor.y_ss, course=course)
    with located(source):
        check_times(experiment)
        check_fit(experiment)
        return replace(experiment, retargets=targets(design, experiment))


def finish_run(
    design: Design,
    experiment: Experiment,
    folder: Path,
    extra: dict[str, Any],
    tried: TriedRecipe | None = None,
) -> tuple[Trace, dict[str, Any]]:
    """Judge the run that the simulator wrote into `folder`, and draw it."""
    from bandlq.reports.plots.faults import draw_faults  # matplotlib would delay the run's start
    from bandlq.reports.plots.run import draw_run

    trace, record = load_trace(folder), read_manifest(folder / RECORD, FORMAT) | extra
    checks, seconds = judge(experiment, trace, record), experiment.steps * experiment.period_s
    record["default_criteria"] = experiment.faults.criteria == Criteria()
    if record["default_criteria"]:
        settling = design.settling_steps * design.period / experiment.period_s
        promise = Promise(settling, lambda: nominal_outputs(design, seconds))
        checks += default_checks(experiment, trace, record, promise)
    if experiment.period_s != design.period:
        # Limits can hide an unstable loop as a small oscillation.
        loop = loop_at(design, experiment.period_s)
        stable = bool(loop.radius < 1 if experiment.mode is Pacing.LOCKSTEP else loop.stable)
        verdict = "the sampled loop is stable" if stable else instability(loop)
        checks.append(Check("stable", stable, f"At this period {verdict}."))
    for noun in ("sensor", "actuator"):
        if names := plant_channels(design.plant, noun).names:
            record[f"{noun}_names"] = list(names)
    plant, aims = design.plant, _aims(design, experiment, trace.t.size)
    setpoints = tried.recipe.at(trace.t) if tried else None
    shown = _over_cycles(trace, round(record.get("cycle_s", 0) / experiment.period_s))
    performance = run_performance(design, shown, aims, experiment.period_s, setpoints)
    if tried:
        duration_s = tried.recipe.duration_s
        record["recipe"] = {
            "name": tried.name,
            "duration_s": duration_s,
            "warnings": tried.warnings,
        }
    record |= {
        "sensor_units": list(plant.sensor_units),
        "actuator_units": list(plant.actuator_units),
        "state_unit": plant.state_unit,
        "performance": performance,
        "seed": experiment.faults.seed,
        "faults": fault_records(experiment.faults, design.plant),
        "gateway_modes": gateway_modes(trace, record),
        "checks": [asdict(check) for check in checks],
        "error": " ".join(check.message for check in checks if not check.passed) or None,
    }
    save_record(folder, record)
    draw_run(design, experiment, shown, aims, record, folder / PICTURE, setpoints)
    if record["faults"]:
        draw_faults(design, experiment, trace, record, folder / FAULT_PICTURE)
    return trace, record


def _over_cycles(trace: Trace, periods: int) -> Trace:
    """A relay is always off or on, so it is its mean over a cycle that can be at a limit."""
    if periods < 2:
        return trace
    from scipy.ndimage import uniform_filter1d

    def mean(u: Floats) -> Floats:
        width = min(periods, len(u))
        means = np.asarray(uniform_filter1d(u, width, axis=0))
        # The steps at either end have no whole cycle around them, and take the nearest one's.
        first = width // 2
        return means[np.clip(np.arange(len(u)), first, first + len(u) - width)]

    applied = None if trace.u_applied is None else mean(trace.u_applied)
    return replace(trace, u=mean(trace.u), u_applied=applied)


def _aims(design: Design, experiment: Experiment, steps: int) -> list[Aim]:
    """The set points that were in force. One that is scripted for step 0 replaces the design's."""
    scripted = (
        Aim(target.start, setpoint_at(design, experiment.faults, target.start), target.y_ss)
        for target in experiment.retargets
    )
    aims = Aim(0, design.setpoint, design.y_ss), *scripted
    return list({aim.start: aim for aim in aims if aim.start < steps}.values())
