"""Run a test's loop in this process, with the gateways' cores in place of their daemons."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bandlq.fleet.changing import wishes
from bandlq.fleet.changing.recipes import RecipeLike
from bandlq.hil.rig import planned_configs, planned_partition
from bandlq.hil.run import PathLike, plan_experiment
from bandlq.hil.setpoints import TriedRecipe, setpoint_at
from bandlq.simulation.port import CorePort
from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.errors import ConfigError
from bandlq_deploy.fleet.cut import plant_names, whole_config
from bandlq_deploy.fleet.history import History, Stage
from bandlq_deploy.fleet.writer import all_linked
from bandlq_deploy.fleet_file import FleetFile, Member
from bandlq_design.design import Design, require_design
from bandlq_design.partition import Partition
from bandlq_model.arrays import as_positive
from bandlq_model.errors import InputError, located
from bandlq_model.files.source import as_path
from bandlq_model.plant.integrator import simulation_integrator
from bandlq_model.plant.plant import Plant
from bandlq_model.problem.problem import Problem
from bandlq_plant_sim.experiment import Experiment, Pacing, Trace
from bandlq_plant_sim.faults.file import FaultsLike, source_of
from bandlq_plant_sim.faults.links import impaired
from bandlq_plant_sim.harness.fleet_folder import load_fleet
from bandlq_plant_sim.simulation.logbook import frame_stride
from bandlq_plant_sim.simulation.motion import quickest_motion
from bandlq_plant_sim.simulation.simulator import Run


def simulate(
    design: Design,
    steps: int | None = None,
    *,
    gateways: int | str | None = None,
    period: float | None = None,
    faults: FaultsLike | None = None,
    recipe: RecipeLike | None = None,
    fleet: PathLike | None = None,
    plant: Plant | Problem | Design | None = None,
) -> Trace:
    """Run a design's loop in this process, through the same code that the gateways run.

    The trace is that of `run_hil` in lockstep, apart from rounding. No socket is opened, no process
    is started and no file is written. The run is not judged, so `[pass]` in `faults` has no effect.

    Parameters
    ----------
    design : Design
        The design to run, from `make_design` or `load_design`.
    steps : int, optional
        The number of periods. By default as many as `run_hil` takes, which lets the loop settle.
    gateways : int or "per-actuator", optional
        The number of gateways, which are named g0, g1, … The default is 4, or the number of
        actuators if that is less.
    period : float, optional
        Run the same gain at this period, in seconds. The default is the design's, or that of
        `fleet`.
    faults : str, path-like or dict, optional
        A faults file, or a dictionary with the same tables, such as
        `{"sensor": [{"kind": "nan", "sensors": [0], "start": 50}]}`.
    recipe : str, path-like or pair, optional
        A recipe to follow from the first step: a file, or the times and the set points.
    fleet : str or path-like, optional
        A folder of your own gateway configurations, as from `deploy`, in place of `gateways`. Their
        laws and safety settings run. Their devices and relays are not played.
    plant : Plant, Problem or Design, optional
        What the law controls, in place of the model that it was designed for. It needs the same
        actuators and sensors in the same order, and may have other states, as a finer mesh has. A
        problem or a design brings its own load and start. A bare `Plant` takes those of `design`.
        If its states differ, that needs surroundings of one temperature, no other load, and a start
        that is uniform or at rest.

    Returns
    -------
    Trace
        The times `t`, the readings `y`, the commands `u`, each gateway's `modes` and more, with a
        row for each step. `latency_s` is zero, since no time passes between a sample and its
        command.

    Raises
    ------
    InputError
        If an argument or a fault is wrong, `plant` does not fit, a set point lies beyond the limits
        of `[safety]`, or `faults` kills a broker, of which there is none here.
    RunError
        If the loop diverges.

    Examples
    --------
    >>> import bandlq
    >>> plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    >>> design = bandlq.make_design(bandlq.Problem(plant, Q=3.0, setpoint=2.0, period=0.1))
    >>> trace = bandlq.simulate(design, 100)
    >>> trace.y.shape, trace.y[-1].round(2)
    ((100, 1), array([2.]))

    Without integral action, a heater of half the power leaves an offset:

    >>> bandlq.simulate(design, 100, faults={"plant": {"B": 0.5}}).y[-1].round(2)
    array([1.33])
    """
    require_design(design)
    if fleet is not None and gateways is not None:
        raise InputError("fleet sets the gateways, so it cannot go with gateways.")
    given = None if fleet is None else load_fleet(as_path(fleet), design.id, design.plant)
    if given and period is None:
        period = given[0].period_s
    tried = None
    if recipe is not None:
        tried = TriedRecipe.of(recipe, design, as_positive(period or design.period, "period"))
    experiment = plan_experiment(design, steps, Pacing.LOCKSTEP, period, faults, tried, plant)
    script, source = experiment.faults, source_of(faults)
    # Whether a runaway trips depends on what each gateway hears.
    trips = script.safety is not None and script.safety.runaway == "trip"
    if not (given or trips or script.loss or script.delay or script.partition or script.kill):
        split = planned_partition(design, gateways)
        with located(f"{source}: [safety]", ConfigError):
            whole = whole_config(design, experiment.period_s, script.safety)
        if trace := _on_one_core(design, experiment, whole, split, tried):
            return trace
    configs = planned_configs(design, experiment, gateways, given, source, trips)
    with located(source):
        configs = impaired(configs, script)
    run = _started(design, experiment, configs, tried)[0]
    for _ in range(experiment.steps):
        run.step()
    return _trace_of(run)


def _on_one_core(
    design: Design,
    experiment: Experiment,
    whole: GatewayConfig,
    split: Partition,
    tried: TriedRecipe | None,
) -> Trace | None:
    """While the links work, it does not matter which gateway computes a row.

    There are exceptions, for which this gives None. If a reading is unfit, each gateway draws on
    its own rows to start an observer, and to carry a kept term over to a new set point. It also
    judges by its own readings which states have strayed.
    """
    run, port = _started(design, experiment, [whole], tried)
    (core,) = port.cores.gateways.values()
    delicate = {0} if design.observer else {each.start - 1 for each in experiment.retargets}
    modes = np.zeros((experiment.steps, split.gateways), np.int8)
    for step in range(experiment.steps):
        run.step()
        rows = core.controllers
        if step in delicate and (rows.missing or core.protection.eventful):
            return None
        if rows.observer and rows.observer.has_strayed:
            return None
        if rows.mode:
            np.maximum.at(modes[step], split.actuator_gateway, rows.modes.view(np.int8))
    return replace(_trace_of(run), modes=modes)


def _trace_of(run: Run) -> Trace:
    trace = run.log.trace()
    return replace(trace, latency_s=0 * trace.latency_s)


def _started(
    design: Design,
    experiment: Experiment,
    configs: Sequence[GatewayConfig],
    tried: TriedRecipe | None,
) -> tuple[Run, CorePort]:
    members = tuple(Member(each.name, each.sensors, each.law.actuators) for each in configs)
    configs = [_without_alarms(each) for each in all_linked(configs, members)]
    with located("The gateways", ConfigError):
        fleet = FleetFile(experiment.period_s, members, None, False, *plant_names(design))
    changes = _changes(design, experiment, fleet, configs, tried)
    port = CorePort(configs, experiment.faults.kill, changes)
    integrator, _ = simulation_integrator(experiment.truth.plant, experiment.period_s)
    motion = quickest_motion(
        experiment.truth, integrator, experiment.steps, frame_stride(experiment)
    )
    return Run(experiment, port, motion, port.cue), port


def _without_alarms(config: GatewayConfig) -> GatewayConfig:
    """An alarm changes no command, and a trace does not show it."""
    if config.safety.runaway != "alarm":
        return config
    return replace(config, safety=replace(config.safety, runaway="off"))


def _changes(
    design: Design,
    experiment: Experiment,
    fleet: FleetFile,
    configs: Sequence[GatewayConfig],
    tried: TriedRecipe | None,
) -> dict[int, list[GatewayConfig]]:
    """What an operator's orders would make of the configurations, by the step of each order."""
    history, faults = History(0, (Stage(design.id, design.id),)), experiment.faults
    plans = {}
    if tried:
        plans[0] = wishes.following(fleet, history, design, tried.name, tried.recipe, tried.course)
    for step in (target.start for target in experiment.retargets):
        if len({kill.gateway for kill in faults.kill if kill.covers(step)}) == len(configs):
            raise InputError(f"The set point cannot change at step {step}: every gateway is down.")
        plans[step] = wishes.setpoint(fleet, history, design, setpoint_at(design, faults, step))
        history = plans[step].history
    changes = {}
    for step, plan in plans.items():
        orders = plan.orders("", 0)
        changes[step] = [orders[each.name].merged_into(each) for each in configs]
        for config in changes[step]:
            if refusal := orders[config.name].beyond_limits_of(config):
                raise InputError(f"The gateways refuse the set point of step {step}. {refusal}")
    return changes
