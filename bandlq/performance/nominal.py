"""The run that the design promises: its own law on its own model, with nothing wrong."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from bandlq_controller.config.gateway import DriverConfig, GatewayConfig
from bandlq_controller.core.controllers import Controllers
from bandlq_deploy.fleet.cut import rows_of
from bandlq_deploy.fleet_file import Member
from bandlq_design.design import Design
from bandlq_model.arrays import Floats
from bandlq_model.plant.integrator import AnyIntegrator, simulation_integrator


def start_of(design: Design) -> Floats:
    return np.zeros(design.plant.states) if design.initial is None else design.initial


def running_law(design: Design, period_s: float) -> Callable[[Floats], Floats]:
    """Readings ↦ commands, once in each period, by the core of one gateway that has just begun."""
    plant = design.plant
    whole = Member("g0", np.arange(plant.sensors), np.arange(plant.actuators))
    driver, law = DriverConfig("simulator", ""), rows_of(design, whole)
    rows = Controllers(
        GatewayConfig(whole.name, design.id, period_s, "", driver, law.sensors, (), law)
    )

    def command(y: Floats) -> Floats:
        rows.y[:] = y
        return rows.command()

    return command


def nominal_steps(
    design: Design, integrator: AnyIntegrator
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The state, the readings and the commands of each of the integrator's periods, without end."""
    x, law = start_of(design), running_law(design, integrator.period_s)
    while True:
        y = design.plant.C @ x
        yield x, y, (u := law(y))
        x = integrator.advance(x, u, design.load)


def nominal_outputs(design: Design, seconds: float) -> Floats:
    """The readings from the design's start, for each of its periods until it must have settled."""
    integrator, _ = simulation_integrator(design.plant, design.period)
    outputs, free = [], 0
    for _, y, u in islice(nominal_steps(design, integrator), round(seconds / design.period) + 1):
        outputs.append(y)
        free += not held_back(design, u)
        if free > design.settling_steps:
            break
    return np.array(outputs)


def held_back(design: Design, u: Floats) -> bool:
    """Whether a limit holds a command that the steady state leaves free."""
    limits, room = design.limits, 1e-4 * abs(design.u_ss).max()
    return bool((((u <= limits.low) | (u >= limits.high)) & (abs(u - design.u_ss) > room)).any())
