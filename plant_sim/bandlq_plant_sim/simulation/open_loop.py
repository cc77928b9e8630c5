"""The run that feedback is compared with: the steady state's input, and no more."""

import numpy as np

from bandlq_model.arrays import Floats
from bandlq_model.plant.integrator import simulation_integrator
from bandlq_plant_sim.experiment import Experiment

_POINTS = 100
_OFF_THE_CHART = 1e4


def open_loop_errors(experiment: Experiment, u: Floats) -> tuple[Floats, Floats]:
    """Times over the experiment's span, and the tracking error at each. Ends early on blow-up."""
    plant, periods = experiment.truth.plant, max(experiment.steps - 1, 1)
    points = min(periods, _POINTS)
    integrator, _ = simulation_integrator(plant, experiment.period_s * periods / points)
    x, errors = experiment.start, []
    for point in range(points + 1):
        step = point * periods // points
        error = float(experiment.tracking_error(plant.C @ x))
        errors.append(error if np.isfinite(error) else _OFF_THE_CHART)
        if not errors[-1] < _OFF_THE_CHART:
            break
        target = experiment.target(step)
        applied = experiment.truth.applied(step, target.u_ss if target else u)
        x = integrator.advance(x, applied, experiment.truth.load(step))
    return np.arange(len(errors), dtype=np.float64) * integrator.period_s, np.array(errors)
