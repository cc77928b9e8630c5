"""What the sensors say, which under a fault is not what the plant does."""

import numpy as np

from bandlq_model.arrays import Floats
from bandlq_plant_sim.faults.script import Faults


class Sensors:
    """Call `read` once for each step, in order. Faults apply in the order of the file."""

    def __init__(self, faults: Faults) -> None:
        self._faults = faults.sensor
        # One stream each, so that adding a fault leaves the noise of the earlier ones as it was.
        self._noise = [np.random.default_rng([faults.seed, n]) for n in range(len(faults.sensor))]
        self._stuck: dict[int, Floats] = {}

    def read(self, step: int, y: Floats) -> Floats:
        for number, fault in enumerate(self._faults):
            if not fault.covers(step):
                continue
            y, which = y.copy(), slice(None) if fault.sensors is None else fault.sensors
            if fault.sigma is not None:
                y[which] += self._noise[number].normal(0, fault.sigma, y[which].size)
            elif fault.kind == "nan":
                y[which] = np.nan
            elif fault.value is not None:
                y[which] = fault.value
            else:
                y[which] = self._stuck.setdefault(number, y[which].copy())
        return y
