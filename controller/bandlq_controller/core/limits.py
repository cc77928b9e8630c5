"""Hold the wired readings against their range and their trips."""

import numpy as np

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.config.law import ABSURD
from bandlq_controller.faults import Fault
from bandlq_controller.frames import Floats


class ReadingLimits:
    def __init__(self, config: GatewayConfig) -> None:
        self._config = config
        self._low, self._high = config.sensor_range()
        self._trip_low, self._trip_high = config.trip_range()
        self._least = np.maximum(self._low, self._trip_low)
        self._most = np.minimum(self._high, self._trip_high)

    def all_within(self, values: Floats) -> bool:
        """NaN is beyond no limit."""
        return not ((values < self._least) | (values > self._most)).any()

    def out_of_range(self, values: Floats) -> tuple[Floats, Floats]:
        """1 for a reading above its range and −1 for one below, and the bound on that side."""
        above = values > self._high
        side = 1.0 * above - (values < self._low)
        # Only an infinite reading passes the end of a range that was left open. It says nothing.
        bound = np.where(above, self._high, self._low)
        return side * (abs(bound) < ABSURD), np.where(abs(bound) < ABSURD, bound, 0.0)

    def trips(self, values: Floats, known: dict[int, Fault]) -> dict[int, Fault]:
        """The sensors that are beyond a trip, and not `known` to be. The range does not matter."""
        found = {}
        for name, word, limit, beyond in (
            ("trip_high", "above", self._trip_high, values > self._trip_high),
            ("trip_low", "below", self._trip_low, values < self._trip_low),
        ):
            for place in np.flatnonzero(beyond).tolist():
                if (sensor := int(self._config.sensors[place])) not in known:
                    subject = f"sensor {self._config.sensor_label(sensor)}"
                    unit = self._config.sensor_unit(sensor)
                    read = f"{values[place]:.6g}{unit}, {word} {limit[place]:g}{unit}"
                    found[sensor] = Fault(name, subject, f"The {subject} read {read}.")
        return found
