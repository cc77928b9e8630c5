"""Is a state gain near enough to the optimum? The cost that it loses decides."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.costs.lost import CostedRuns, random_starts, ratio_of_means
from bandlq_design.linalg.runs import UnsettledError
from bandlq_model.arrays import Floats
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Weights

# The promise is 0.5% of the cost, and a twentieth of what no control would lose. No control loses
# at least the optimal ∫ uᵀ R u dt, by Kalman's inequality.
_OF_THE_COST, _OF_THE_EFFORT = 0.002, 0.035
_GRADED = 30  # the fastest state's rate over the slowest's
# How many runs, their tolerance, and what they leave. Their errors look like a loss, so a slight
# one is measured again more finely.
_ACCURACIES, _BEYOND_NOISE = ((4, 5e-3, 0.3), (8, 1e-5, 1e-6)), 0.005


@dataclass(frozen=True)
class Shortfall:
    """`gap` is the cost over the optimal one, minus one. `error` is that of u, along the runs."""

    gap: float
    error: float
    small: bool


def shortfall(plant: Plant, weights: Weights, F: sp.csr_array, precise: bool) -> Shortfall | None:
    """Of a gain on a natural plant, or None if its loop rings for too long to tell.

    Unless `precise`, a gap that is not small may be well off.
    """
    found = []
    for variance in _variances(plant):
        try:
            for count, tolerance, left in _ACCURACIES:
                starts = random_starts(variance, count)
                runs = CostedRuns(plant, weights, F, starts, tolerance, left)
                lost = runs.rough_loss()
                if (small := _is_small(runs, lost)) or lost.sum() > _BEYOND_NOISE * runs.cost.sum():
                    break
        except UnsettledError:
            return None
        lost = runs.loss().lost if precise and not small else np.minimum(lost, runs.cost / 2)
        gap, share = (
            ratio_of_means(lost, whole)[0] for whole in (runs.cost - lost, runs.effort + lost)
        )
        found.append(Shortfall(gap, share**0.5, small))
        if not (small or precise):
            break
    return max(found, key=lambda each: (not each.small, each.gap))


def _is_small(runs: CostedRuns, lost: Floats) -> bool:
    limits = (runs.cost, _OF_THE_COST), (runs.effort + lost, _OF_THE_EFFORT)
    ratios = ((ratio_of_means(lost, whole), most) for whole, most in limits)
    return all(ratio + 2 * error <= most for (ratio, error), most in ratios)


def _variances(plant: Plant) -> list[Floats]:
    """Like energy in each state. On a graded mesh also like values, which favours large cells."""
    rates = abs(plant.A).sum(axis=1)
    rates = np.where(rates > 0, rates, rates.max() or 1.0)
    even = np.ones(plant.states)
    return [rates.min() / rates, even] if rates.max() > _GRADED * rates.min() else [even]
