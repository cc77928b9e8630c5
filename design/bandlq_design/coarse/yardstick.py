"""How much more a law costs than the best controller on the same sensors, as `Lqg` counts cost.

A small plant is taken as it is, and a larger one is coarsened. If that is still large, the costs
are summed over the cores of a few windows, which are spread over the plant.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from bandlq_design.coarse.lqg import Lqg
from bandlq_design.coarse.window import Window, Windows
from bandlq_design.law import Law
from bandlq_design.linalg.parallel import mapped
from bandlq_design.linalg.patch_cover import submatrix
from bandlq_model.arrays import Floats, Indices
from bandlq_model.errors import DesignError

_OVERSIZE = 3  # times the states that a window should have


@dataclass(frozen=True)
class Gap:
    """cost / best cost − 1 and its standard error. It is infinite for a loop that is unstable."""

    value: float
    error: float = 0.0


@dataclass(frozen=True)
class Effort:
    """In coarse states: the most that are taken whole, and the most in a window."""

    whole: int
    window: int
    windows: int


class Sample:
    """`best` is the best controller's cost in the window's core."""

    def __init__(self, window: Window, period_s: float) -> None:
        self.window, self.lqg = window, Lqg(window.sampled(period_s))
        core, (inputs, outputs) = window.core, self.lqg.whole_state_costs()
        self._least = float(self.lqg.least_excess()[core].sum())
        inside = np.isin(window.sensor_zones, core)
        self.best = float(inputs[core].sum() + outputs[inside].sum()) + self._least

    def loss(self, *matrices: Floats) -> float:
        """What the core costs more under this controller than under the best."""
        excess = self.lqg.excess(*matrices)
        return math.inf if excess is None else float(excess[self.window.core].sum()) - self._least

    def static_loss(self, K: Floats) -> float:
        m, p = K.shape
        return self.loss(np.zeros((0, 0)), np.zeros((0, p)), np.zeros((m, 0)), -K)

    def gain(self, K: sp.csr_array) -> Floats:
        return np.asarray(submatrix(K, self.window.actuators, self.window.sensors).toarray())


@contextmanager
def measurable() -> Iterator[None]:
    """Leaves the block if the plant has no best controller that can be found."""
    with suppress(DesignError, np.linalg.LinAlgError, RuntimeError), np.errstate(all="ignore"):
        yield


class Yardstick:
    """Raises DesignError if a window has no best controller."""

    def __init__(self, windows: Windows, period_s: float, effort: Effort) -> None:
        self.period_s, self._zones = period_s, windows.zones.count
        chosen = spread_windows(windows, effort)
        self.exact = windows.means.whole and chosen[0].core.size == self._zones
        solved = partial(Sample, period_s=period_s)
        self.samples = [each for _, each in mapped(solved, enumerate(chosen), None)]

    def gap(self, law: Law, partners: Indices | None = None) -> Gap:
        """`partners` has the sensor that each sum answers for, or −1."""
        tasks = ((None, each) for each in self.samples)
        losses = mapped(lambda s: s.loss(*self._within(law, partners, s.window)), tasks, None)
        return self.gap_of([loss for _, loss in losses])

    def gap_of(self, losses: list[float]) -> Gap:
        best = np.array([sample.best for sample in self.samples])
        if not math.isfinite(sum(losses)) or not best.sum() > 0:
            return Gap(math.inf)
        gap, count = sum(losses) / best.sum(), best.size
        unseen = 1 - sum(sample.window.core.size for sample in self.samples) / self._zones
        scatter = np.sum((losses - gap * best) ** 2) * count / max(count - 1, 1) * unseen
        return Gap(max(float(gap), 0.0), math.sqrt(scatter) / float(best.sum()))

    def _within(self, law: Law, partners: Indices | None, window: Window) -> list[Floats]:
        """The matrices of the part of a law that lies in the window."""
        actuators, sensors, Ki = window.actuators, window.sensors, None
        if law.Ki is not None and partners is not None:
            answered = np.isin(partners[actuators], sensors)  # or the sum would have no rest
            Ki = sp.csr_array(
                sp.diags_array(1.0 * answered) @ submatrix(law.Ki, actuators, sensors)
            )
            Ki.eliminate_zeros()
        observer = law.observer and law.observer.part(actuators, sensors)
        part = Law(submatrix(law.K, actuators, sensors), Ki, observer).linear(self.period_s)
        return [matrix.toarray() for matrix in (part.A, part.B, part.C, part.D)]


def spread_windows(windows: Windows, effort: Effort) -> list[Window]:
    """The whole plant if it is small. The zones are in local order, so even steps spread them."""
    count = windows.zones.count
    if windows.means.zones.size <= effort.whole:
        return [windows.whole()]
    middles = (np.arange(effort.windows) + 0.5) * count / effort.windows
    chosen = []
    for middle in np.unique(middles.astype(int)):
        core = np.array([middle])
        wider = windows.zones.around(core, 1)
        if windows.size(windows.zones.around(wider, 2)) <= effort.window:
            core = wider
        hops = windows.hops_within(core, effort.window)
        if windows.size(windows.zones.around(core, hops)) > _OVERSIZE * effort.window:
            raise DesignError("the devices reach too far for windows")
        chosen.append(windows.around(core, hops, insulated=False))
    return chosen
