"""What each count of neighbours costs, and the fewest that meet a limit on the gap."""

from dataclasses import dataclass

import scipy.sparse as sp

from bandlq_design.costs.comparison import GapMeter
from bandlq_design.output_gain.choose import checked_output_gain
from bandlq_design.progress import Progress
from bandlq_design.sparsity.natural import Natural
from bandlq_model.errors import DesignError

_WIDEST = 128


@dataclass(frozen=True)
class SweepPoint:
    """The gap of K and its standard error. It is None if the loop is unstable or lingers."""

    neighbours: int
    gap: float | None
    gap_error: float = 0.0


class Sweep:
    """Finds K and its gap for any count of neighbours, once each."""

    def __init__(
        self, natural: Natural, F: sp.csr_array, meter: GapMeter, progress: Progress
    ) -> None:
        self._natural, self._F, self._meter, self._progress = natural, F, meter, progress
        self._plant = natural.plant
        self._points: dict[int, SweepPoint] = {}

    def point(self, neighbours: int) -> SweepPoint:
        if neighbours not in self._points:
            self._progress(f"Trying neighbours = {neighbours}")
            try:
                K, _ = checked_output_gain(self._natural, self._F, neighbours)
                self._points[neighbours] = SweepPoint(neighbours, *self._meter.gap(K))
            except DesignError:
                self._points[neighbours] = SweepPoint(neighbours, None)
        return self._points[neighbours]

    def curve(self, chosen: int) -> tuple[SweepPoint, ...]:
        """The powers of two, and the chosen count."""
        counts = {*self._doubling(max(_WIDEST, chosen)), min(chosen, self._plant.sensors)}
        return tuple(map(self.point, sorted(counts)))

    def fewest(self, max_gap: float, most: int) -> int:
        """By doubling and then bisection. An estimate must pass by two standard errors."""

        def meets(neighbours: int) -> bool:
            point = self.point(neighbours)
            return point.gap is not None and point.gap + 2 * point.gap_error <= max_gap

        low = 0
        for high in self._doubling(most):
            if meets(high):
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (low, middle) if meets(middle) else (middle, high)
                return high
            low = high
        gaps = [
            (point.gap, count) for count, point in self._points.items() if point.gap is not None
        ]
        best = "The best is {:.2g}, with {}.".format(*min(gaps)) if gaps else "None is stable."
        raise DesignError(
            f"No count of neighbours up to {low} meets max_gap = {max_gap:g}. {best} "
            "Raise max_gap, or add sensors."
        )

    def _doubling(self, most: int) -> list[int]:
        most = min(most, self._plant.sensors)
        return [*(2**k for k in range((most - 1).bit_length())), most]
