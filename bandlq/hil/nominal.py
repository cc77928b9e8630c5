"""The run that the design promises: its own law on its own model, with nothing wrong."""

import numpy as np

from bandlq_controller.core.controllers import Controllers
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_design.design import Design
from bandlq_design.partition import partition
from bandlq_model.arrays import Floats
from bandlq_model.plant.integrator import simulation_integrator


def nominal_outputs(design: Design, seconds: float) -> Floats:
    """The readings from the design's start, for each step of the design's own period."""
    plant, period_s = design.plant, design.period
    (config,) = gateway_configs(design, partition(design.K, 1), [""], "", period_s)
    rows, (integrator, _) = Controllers(config), simulation_integrator(plant, period_s)
    steps = min(round(seconds / period_s), design.settling_steps) + 1
    x = np.zeros(plant.states) if design.initial is None else design.initial
    outputs = np.empty((steps, plant.sensors))
    for y in outputs:
        y[:] = plant.C @ x
        rows.y[:] = y[rows.sensors]
        x = integrator.advance(x, rows.command(), design.load)
    return outputs
