"""The run that the design promises: its own law on its own model, with nothing wrong."""

from collections.abc import Iterator
from itertools import islice
from typing import TypeAlias

import numpy as np

from bandlq_controller.config.gateway import DriverConfig, GatewayConfig
from bandlq_controller.core.controllers import Controllers
from bandlq_deploy.fleet.cut import _law
from bandlq_deploy.fleet_file import Member
from bandlq_design.design import Design
from bandlq_model.arrays import Floats
from bandlq_model.plant.integrator import DenseIntegrator, Integrator, simulation_integrator
from bandlq_model.plant.pade import PadeIntegrator

AnyIntegrator: TypeAlias = Integrator | DenseIntegrator | PadeIntegrator


def start_of(design: Design) -> Floats:
    return np.zeros(design.plant.states) if design.initial is None else design.initial


def nominal_steps(
    design: Design, integrator: AnyIntegrator
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The state, the readings and the commands of each of the integrator's periods, without end."""
    plant, x = design.plant, start_of(design)
    whole = Member("g0", np.arange(plant.sensors), np.arange(plant.actuators))
    driver, law = DriverConfig("simulator", ""), _law(design, whole)
    rows = Controllers(
        GatewayConfig(whole.name, design.id, integrator.period_s, "", driver, law.sensors, (), law)
    )
    while True:
        rows.y[:] = y = plant.C @ x
        yield x, y, (u := rows.command())
        x = integrator.advance(x, u, design.load)


def nominal_outputs(design: Design, seconds: float) -> Floats:
    """The readings from the design's start, for each step of the design's own period."""
    integrator, _ = simulation_integrator(design.plant, design.period)
    steps = min(round(seconds / design.period), design.settling_steps) + 1
    return np.array([y for _, y, _ in islice(nominal_steps(design, integrator), steps)])
