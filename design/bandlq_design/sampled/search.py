"""Find how far a value can be raised before a loop turns unstable, in few trials."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bandlq_design.spectra.spectral_radius import Effort, Radius

GLANCE = Effort(miss=1e-3, accuracy=0.5, products=24)
_Trial = Callable[[float, Effort], Radius]


@dataclass(frozen=True)
class Search:
    """Raises a value from 1, where the loop is stable, by `stride`, and narrows it to `ratio`."""

    effort: Effort
    stride: float
    ratio: float

    def edge(
        self, trial: _Trial, most: float, slope: Callable[[float], float]
    ) -> tuple[float, bool]:
        """The largest value that is shown to be stable, and whether instability lies just above.

        `slope` guesses how the logarithm of the radius grows with that of the value.
        """
        low, high, likely, below = 1.0, 1.0, 1.0, None  # `likely` is stable at a glance
        while True:
            likely, high = high, min(high * self.stride, most)
            above = trial(high, GLANCE)  # which can miss a slow growth, but seldom imagines one
            if (above.value >= 1 and not above.sure) or (above.value < 1 and high == most):
                above = trial(high, self.effort)
                if above.sure and above.value < 1:
                    low, below = high, above.value
            if low == most:
                return low, False
            if above.value >= 1 or high == most:
                break
        growth = [(high, above.value)]
        while high > self.ratio * low:
            value = self._next(
                growth, slope(high), low, below, likely if low < likely < high else low
            )
            found = trial(value, self.effort)
            if found.sure and found.value < 1:
                low, below = value, None
            else:
                high, above = value, found
                growth.append((value, found.value))
                likely = likely if high > self.ratio * likely else low
        return low, above.sure

    def _next(
        self,
        growth: list[tuple[float, float]],
        slope: float,
        low: float,
        below: float | None,
        likely: float,
    ) -> float:
        """Near where the radii point to, or else halfway. `below` is the radius at `low`."""
        (far, far_radius), (high, radius) = growth[max(len(growth) - 2, 0)], growth[-1]
        closing = self.ratio**0.98
        if below and radius < math.inf and below**3 * radius > 1 and len(growth) == 1:
            return low * closing  # since the loop was only just stable there
        if 1 < radius < far_radius < math.inf:
            slope = math.log(far_radius / radius) / math.log(far / high)
        if 1 < radius < math.inf and len(growth) < 6:
            crossing, nudge = high * math.exp(-math.log(radius) / slope), self.ratio**0.45
            if crossing > max(likely / self.ratio, low, high / 4):
                if high / closing < crossing / nudge**0.5:
                    return high / closing
                return low * closing if crossing < low * closing else crossing * nudge
        return math.sqrt(likely * high)
