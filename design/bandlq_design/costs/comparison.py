"""What the output gain costs, against the optimum and against no control.

The cost of a gain is ∫ yᵀ Q y + uᵀ R u dt of the continuous loop, summed over the user's unit
initial states. That is also its mean over initial states whose entries are ±1 at random.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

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

_EXACTNESS = 1e-7
_SOLVES, _LEFT = 1e-5, 1e-2  # of the runs: their tolerance, and what is left of one mode's square
_BATCH, _STATE_RUNS = 16, 150_000  # distant parts of a plant are as good as separate runs
_FINE = 0.03  # of a gap: a standard error that needs no more runs
_THREE_SIGMA = 0.99865


@dataclass(frozen=True)
class CostComparison:
    """Each gap is cost / optimal cost − 1, and each error is its standard error.

    A gap is None where it could not be found, and without control also where the plant is not
    stable. An error allows for the fewness of the runs, and for what is unknown of the optimum.
    """

    exact: bool
    open_loop_stable: bool
    gap: float | None = None
    gap_error: float = 0.0
    no_control_gap: float | None = None
    no_control_gap_error: float = 0.0


class GapMeter:
    """Finds the gaps of output gains, and does the work on the optimum once.

    F is the design's state gain, which need not be near the optimum unless it is `optimal`.
    """

    def __init__(self, natural: Natural, F: sp.csr_array, optimal: bool) -> None:
        self._plant, self._weights = natural.plant, natural.weights
        self._F, self._optimal, self._variance = F, optimal, natural.states.scale**-2
        self._batches: list[tuple[Floats, Loss]] = []

    def comparison(self, K: sp.csr_array) -> CostComparison:
        stable = check_stability(self._plant, sp.csr_array(self._F.shape)).stable
        gains = [K, sp.csr_array(K.shape)] if stable else [K]
        with threads_for(self._plant.states):
            gaps = [self._exact_gap(gain) for gain in gains]
            if gaps[0] is not None:
                return CostComparison(True, stable, gaps[0], 0.0, gaps[1] if stable else None)
            controlled, *idle = (self._estimated_gap(gain) for gain in gains)
        return CostComparison(False, stable, *controlled, *(idle[0] if idle else (None, 0.0)))

    def gap(self, K: sp.csr_array) -> tuple[float | None, float]:
        """The gap and its error, as `comparison` gives them."""
        with threads_for(self._plant.states):
            exact = self._exact_gap(K)
            return self._estimated_gap(K) if exact is None else (exact, 0.0)

    @cached_property
    def _exact(self) -> tuple[ExactCosts, float] | None:
        if has_exact_costs(self._plant):
            costs = ExactCosts(self._plant, self._weights, self._variance, _EXACTNESS)
            with suppress(DesignError):
                return costs, costs.optimal_cost()
        return None

    def _exact_gap(self, K: sp.csr_array) -> float | None:
        if self._exact:
            with suppress(DesignError):
                costs, best = self._exact
                return max(costs.cost(K) / best - 1, 0.0)
        return None

    def _estimated_gap(self, K: sp.csr_array) -> tuple[float | None, float]:
        """From runs that start where those of F do, so that most of their scatter cancels."""
        gain, parts, n = K @ self._plant.C, [], self._plant.states
        for batch in range(max(_STATE_RUNS // (n * _BATCH), 1)):
            try:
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


def estimated_cost(plant: Plant, weights: Weights, gain: sp.csr_array, variance: Floats) -> float:
    """The mean cost of some runs, which are the same for every gain. Infinite if they linger."""
    starts = random_starts(variance, _count(plant))
    with suppress(UnsettledError):
        return float(CostedRuns(plant, weights, gain, starts, 1e-4, _LEFT).cost.mean())
    return math.inf


def _count(plant: Plant) -> int:
    """Of the runs that are made at once."""
    return int(np.clip(2 * _STATE_RUNS // plant.states // 4 * 4, 4, _BATCH))
