"""What the output gain costs, against the optimum and against no control.

The cost of a gain is ∫ yᵀ Q y + uᵀ R u dt of the continuous loop, summed over the user's unit
initial states. That is also its mean over initial states whose entries are ±1 at random.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.special import stdtrit

from bandlq_design.checks.stability import check_stability
from bandlq_design.costs.exact import ExactCosts, has_exact_costs
from bandlq_design.costs.lost import CostedRuns, Loss, random_starts, ratio_of_means
from bandlq_design.kernels import threads_for
from bandlq_design.linalg.runs import UnsettledError
from bandlq_design.sparsity.natural import Natural
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Weights

_T = TypeVar("_T")
_EXACTNESS, _COARSER, _CHEAP = 3e-7, 3e-5, 1e5  # of a gap, up to and beyond states × actuators
_SOLVES, _LEFT = 1e-5, 1e-2  # of the runs: their tolerance, and what is left of one mode's square
_BATCH, _STATE_RUNS = 16, 150_000  # distant parts of a plant are as good as separate runs
_FINE = 0.03  # of a gap: a standard error that needs no more runs
_THREE_SIGMA = 0.99865


@dataclass(frozen=True)
class CostComparison:
    """Each gap is cost / optimal cost − 1, and each error is its standard error.

    A gap is None where it could not be found, and without control also where the plant is not
    stable. An error allows for the fewness of the runs, and for what is unknown of the optimum.

    The gaps to the best are those of `coarse.yardstick`: of the law that runs, of K alone, and of a
    P loop for each zone.
    """

    exact: bool
    open_loop_stable: bool
    gap: float | None = None
    gap_error: float = 0.0
    no_control_gap: float | None = None
    no_control_gap_error: float = 0.0
    gap_to_best: float | None = None
    gap_to_best_error: float = 0.0
    gap_to_best_exact: bool = False
    static_gap_to_best: float | None = None
    per_zone_gap_to_best: float | None = None
    observer_is_better: bool = False


class GapMeter:
    """Finds the gaps of output gains, and does the work on the optimum once.

    F is the design's state gain, which need not be near the optimum unless it is `optimal`. Exact
    costs are found in the `background`, while the design goes on.
    """

    def __init__(
        self, natural: Natural, F: sp.csr_array, optimal: bool, background: Executor
    ) -> None:
        self._plant, self._weights = plant, weights = natural.plant, natural.weights
        # A unit error in a sensor's lag would outweigh one in any node, the more so on a fine mesh.
        in_the_body = natural.states.order < natural.users_plant.body.states
        self._F, self._optimal, self._variance = F, optimal, in_the_body / natural.states.scale**2
        self._batches: list[tuple[Floats, Loss]] = []
        self._nothing = sp.csr_array((plant.actuators, plant.sensors))
        self.open_loop_stable = check_stability(plant, sp.csr_array(F.shape)).stable
        accuracy = _EXACTNESS if plant.states * plant.actuators <= _CHEAP else _COARSER
        self._costs = ExactCosts(plant, weights, self._variance, accuracy)
        self._background = background
        self._optimum = self._begin(self._costs.optimum)
        self._idle = self._begin_gap(self._nothing) if self.open_loop_stable else None

    def comparison(self, K: sp.csr_array) -> Callable[[], CostComparison]:
        """Begins the work, and gives a function that ends it."""
        stable, begun = self.open_loop_stable, self._begin_gap(K)

        def ended() -> CostComparison:
            if (gap := _result(begun)) is not None:
                return CostComparison(True, stable, gap, 0.0, _result(self._idle))
            idle = self._estimated_gap(self._nothing) if stable else (None, 0.0)
            return CostComparison(False, stable, *self._estimated_gap(K), *idle)

        return ended

    def gap(self, K: sp.csr_array) -> tuple[float | None, float]:
        """The gap and its error, as `comparison` gives them."""
        exact = _result(self._begin_gap(K))
        return self._estimated_gap(K) if exact is None else (exact, 0.0)

    def _begin_gap(self, K: sp.csr_array) -> Future[float] | None:
        optimum = self._optimum
        return self._begin(lambda: self._costs.gap(K, optimum.result)) if optimum else None

    def _begin(self, task: Callable[[], _T]) -> Future[_T] | None:
        # A second team of the kernels' threads would only spin against the first.
        alone = threads_for(0)(task)
        return self._background.submit(alone) if has_exact_costs(self._plant) else None

    def _estimated_gap(self, K: sp.csr_array) -> tuple[float | None, float]:
        """From runs that start where those of F do, so that most of their scatter cancels."""
        gain, parts, n = K @ self._plant.C, [], self._plant.states
        for batch in range(max(_STATE_RUNS // (n * _BATCH), 1)):
            try:
                with threads_for(n):
                    with_F, loss = self._reference(batch)
                    cost = self._runs(gain, batch).cost
            except UnsettledError:
                return None, 0.0
            parts.append((cost - with_F + loss.lost, with_F - loss.lost, loss.doubt))
            excess, best, doubt = np.hstack(parts)
            gap, scatter = ratio_of_means(excess, best)
            scatter *= stdtrit(excess.size - 1, _THREE_SIGMA) / 3
            if scatter <= _FINE * gap:
                break
        unknown = (1 + gap) * (doubt.sum() / best.sum() + _SOLVES)
        return max(gap, 0.0), math.hypot(scatter, unknown)

    def _reference(self, batch: int) -> tuple[Floats, Loss]:
        if batch == len(self._batches):
            runs = self._runs(self._F, batch)
            nothing = np.zeros(runs.cost.size)
            self._batches.append(
                (runs.cost, Loss(nothing, nothing) if self._optimal else runs.loss())
            )
        return self._batches[batch]

    def _runs(self, gain: sp.csr_array, batch: int) -> CostedRuns:
        starts = random_starts(self._variance, _count(self._plant), batch)
        return CostedRuns(self._plant, self._weights, gain, starts, _SOLVES, _LEFT)


def _result(begun: Future[float] | None) -> float | None:
    with suppress(DesignError):
        return begun.result() if begun else None
    return None


def estimated_cost(plant: Plant, weights: Weights, gain: sp.csr_array, variance: Floats) -> float:
    """The mean cost of some runs, which are the same for every gain. Infinite if they linger."""
    starts = random_starts(variance, _count(plant))
    with suppress(UnsettledError):
        return float(CostedRuns(plant, weights, gain, starts, 1e-4, _LEFT).cost.mean())
    return math.inf


def _count(plant: Plant) -> int:
    """Of the runs that are made at once."""
    return int(np.clip(2 * _STATE_RUNS // plant.states // 4 * 4, 4, _BATCH))
