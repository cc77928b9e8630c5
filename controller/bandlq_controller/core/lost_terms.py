"""What stands in for the term of a sensor that is gone, so that its loss adds no power."""

import numpy as np

from bandlq_controller.frames import Floats, Indices, Mask


def level_of(errors: Floats, weights: Floats) -> Floats:
    """Each row's weighted mean error, as a column. It is zero for a row without weights."""
    total = weights.sum(axis=1)
    return (np.vecdot(weights, errors) / np.where(total > 0, total, 1.0))[:, None]


class LostTerms:
    """A term that was adding power is dropped, and one that was taking power away is kept.

    The sensor is then taken to follow the others of its row. So the term fades as they fall, and
    a passing overshoot is not kept for good. It never grows.

    `power` is 1 or −1 for the direction in which each actuator leaves its safe output, or else 0.
    """

    def __init__(self, gains: Floats, columns: Indices, power: Floats, sensors: int) -> None:
        self._gains, self._columns, self._power = gains, columns, power[:, None]
        self._none = None if power.any() else np.zeros(gains.shape)  # if no row keeps a term
        self._last = np.zeros(sensors)  # each sensor's last good error
        # Which sensors were missing, each row's level when it lost each, and what is left of them.
        self._lost: tuple[Mask, Floats, Floats] | None = None

    def all_read(self, error: Floats) -> None:
        self._last, self._lost = error, None

    def terms(self, error: Floats, missing: Mask) -> Floats:
        """For each gain of a missing sensor, what stands in for that gain times the error."""
        self._last = np.where(missing, self._last, error)
        if self._none is not None:
            self._lost = missing, self._none, self._none
            return self._none
        gone, cuts = missing.take(self._columns), self._power * self._gains
        level = then = level_of(error.take(self._columns), abs(self._gains) * ~gone)
        if self._lost:
            then = np.where(self._lost[0].take(self._columns), self._lost[1], level)
        kept = np.maximum(cuts * self._last.take(self._columns), 0) * gone
        left = np.minimum(np.maximum(kept + cuts * (level - then), 0), kept)
        self._lost = missing, then, left / np.where(kept > 0, kept, 1.0)
        return self._power * left

    def remembered(self) -> Floats:
        """Each sensor's last error, and of a missing one just the share that still counts."""
        if self._lost is None:
            return self._last
        missing, _, shares = self._lost
        share = np.array(~missing, float)
        np.maximum.at(share, self._columns, shares)
        return share * self._last
