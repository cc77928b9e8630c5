"""The run that the design promises: its own law on its own model, with nothing wrong."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from bandlq.simulation.port import CorePort
from bandlq_deploy.fleet.cores import Cores
from bandlq_deploy.fleet.cut import whole_config
from bandlq_design.design import Design
from bandlq_model.arrays import Floats
from bandlq_model.plant.integrator import AnyIntegrator, simulation_integrator
from bandlq_plant_sim.experiment import Experiment, Pacing
from bandlq_plant_sim.simulation.motion import Motion
from bandlq_plant_sim.simulation.simulator import Run


def start_of(design: Design) -> Floats:
    return np.zeros(design.plant.states) if design.initial is None else design.initial


def running_law(design: Design, period_s: float) -> Callable[[Floats], Floats]:
    """Readings ↦ commands, once in each period, by the core of one gateway that has just begun."""
    cores, steps = Cores([whole_config(design, period_s)]), count()
    return lambda y: cores.step(next(steps), y)


def nominal_steps(
    design: Design, integrator: AnyIntegrator, steps: int
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The state, the readings and the commands of each of the integrator's periods."""
    period_s = integrator.period_s
    timing = period_s, steps, Pacing.LOCKSTEP
    experiment = Experiment(
        design.plant, design.y_ss, design.id, *timing, design.load, initial=design.initial
    )
    motion, port = Motion(experiment.truth, integrator), CorePort([whole_config(design, period_s)])
    run = Run(experiment, port, motion, may_diverge=True)
    for _ in range(steps):
        yield motion.state(), *run.step()


def nominal_outputs(design: Design, seconds: float) -> Floats:
    """The readings from the design's start, for each of its periods until it must have settled."""
    integrator, _ = simulation_integrator(design.plant, design.period)
    outputs, free = [], 0
    for _, y, u in nominal_steps(design, integrator, round(seconds / design.period) + 1):
        outputs.append(y)
        free += not held_back(design, u)
        if free > design.settling_steps:
            break
    return np.array(outputs)


def held_back(design: Design, u: Floats) -> bool:
    """Whether a limit holds a command that the steady state leaves free."""
    limits, room = design.limits, 1e-4 * abs(design.u_ss).max()
    return bool((((u <= limits.low) | (u >= limits.high)) & (abs(u - design.u_ss) > room)).any())
