"""Zones that stay off their target although their actuator does all that it can."""

import numpy as np

from bandlq.watch.figures import AT_HIGH, AT_LOW, PlantState
from bandlq_model.arrays import Indices

_OFF = 0.01  # of the largest target
_HEADWAY = 0.9  # of the error: a zone that gets below this is on its way


class Stalls:
    """A dead heater among working ones raises no alarm in a gateway, since it looks like a load."""

    def __init__(self, zones: Indices, patience_steps: int) -> None:
        self._actuators, self._sensors = zones[(zones >= 0).all(axis=1)].T
        self._patience = patience_steps
        self._since, self._error = np.zeros((2, self._sensors.size))

    def stalled(self, plant: PlantState, scale: float, step: int) -> Indices:
        """Their actuators. A sensor that no gateway reads has no error, and never stalls."""
        errors = np.append(abs(plant.y - plant.y_ss), np.nan)
        error = errors[np.minimum(self._sensors, errors.size - 1)]
        stuck = np.isin(plant.flags[self._actuators], (AT_LOW, AT_HIGH)) & (error > _OFF * scale)
        anew = ~stuck | (error < _HEADWAY * self._error) | (step < self._since) | (self._error == 0)
        self._since = np.where(anew, step, self._since)
        self._error = np.where(anew, np.where(stuck, error, 0), np.maximum(self._error, error))
        return self._actuators[step - self._since > self._patience]
