"""The actuator side: each holds its last command, until its watchdog runs out."""

from collections.abc import Iterable, Mapping

import numpy as np

from bandlq_model.arrays import Floats, Indices
from bandlq_plant_sim.experiment import Experiment
from bandlq_plant_sim.links.interface import Switching

_ROUNDING = 1e-6  # a limit that travels as a float32 comes back this far off, relatively
_LATEST = 2  # periods. The plant has stood still for any longer delay of the simulator.


class Actuators:
    def __init__(
        self, experiment: Experiment, relays: Mapping[int, tuple[float, float]] | None = None
    ) -> None:
        """`relays` has the two values of each actuator that is switched."""
        count = experiment.plant.actuators
        low, high = experiment.limits or (np.full(count, -np.inf), np.full(count, np.inf))
        self._low, self._high = low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
        self._watchdog = experiment.faults.watchdog
        self._commanded = np.full(count, -1)  # the step in which each last had a command
        self.safe = np.zeros(count).clip(low, high)
        self.held, self.mean = np.zeros(count), np.zeros(count)
        self.trips = self.bad_commands = 0
        self._period_s, self._relays = experiment.period_s, np.array(list(relays or ()), np.int64)
        self._least, self._most = np.sort(np.reshape([*(relays or {}).values()], (-1, 2))).T
        self._carried = np.zeros(self._relays.size)

    @property
    def shown(self) -> Floats:
        """For the trace: each last command, but a relay's mean over the period."""
        if not self._relays.size:
            return self.held
        shown = self.held.copy()
        shown[self._relays] = self.mean[self._relays]
        return shown

    @property
    def fallback(self) -> Floats:
        return self.safe if self._watchdog.output is None else self._watchdog.output

    def begin(self, step: int) -> None:
        """Start a period, over which `mean` will be the input."""
        expired = self._commanded == step - 1 - self._watchdog.periods
        if np.count_nonzero(expired):  # quicker than any
            np.copyto(self.held, self.fallback, where=expired)
            self.trips += int(expired.sum())
        self.mean[:] = self.held

    def command(self, step: int, which: Indices, values: Floats, share: float) -> None:
        """Take a command with `share` of the period left. One that is not finite is ignored."""
        finite = np.isfinite(values)
        good = (values >= self._low[which]) & (values <= self._high[which]) & finite
        if np.count_nonzero(good) < good.size:
            safe = self.safe[which]
            good |= abs(values - safe) <= _ROUNDING * abs(safe)  # off may lie below the limits
            self.bad_commands += int((~(good & finite)).sum())
            which, values = which[finite], values[finite]
        if share == 1:  # exactly, so that lockstep does not depend on rounding
            self.mean[which] = values
        else:
            self.mean[which] += share * (values - self.held[which])
        self.held[which], self._commanded[which] = values, step

    def switch(self, step: int, switchings: Iterable[Switching], end: float) -> None:
        """Give each relay its mean over the period that lasts until `end`.

        One that switched too late for the last period's mean makes up for that in this one.
        """
        if not self._relays.size:
            return
        for each in switchings:
            if not np.isfinite(each.value):
                self.bad_commands += 1
                continue
            number, share = each.actuator, min((end - each.at) / self._period_s, _LATEST)
            self.mean[number] += share * (each.value - self.held[number])
            self.held[number], self._commanded[number] = each.value, step
        owed = self.mean[self._relays] + self._carried
        held = self.held[self._relays]  # which a watchdog's output can put beyond the two values
        given = owed.clip(np.minimum(self._least, held), np.maximum(self._most, held))
        self.mean[self._relays], self._carried = given, owed - given
