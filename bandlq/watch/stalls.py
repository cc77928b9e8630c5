"""Zones that stay off their target although their actuator does all that it can."""

import numpy as np

from bandlq.watch.figures import AT_HIGH, AT_LOW, PlantState
from bandlq_model.arrays import Indices

_OFF = 0.01  # of the largest target
# Of the error: a zone that gets below the first is on its way, and above the second has a new task.
_HEADWAY, _SETBACK = 0.98, 1.5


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
        same = (_HEADWAY * self._error <= error) & (error <= _SETBACK * self._error)
        anew = ~(stuck & same) | (step < self._since)
        self._since = np.where(anew, step, self._since)
        self._error = np.where(anew, np.where(stuck, error, 0), self._error)
        return self._actuators[step - self._since > self._patience]
