"""What the output gain costs, against the optimum and against no control.

The cost of a gain is ∫ yᵀ Q y + uᵀ R u dt of the continuous loop, summed over the unit initial
states. That is also its mean over initial states drawn from the standard normal distribution.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.random_runs import Runs, UnsettledError
from bandlq_design.checks.stability import check_stability
from bandlq_design.kernels import one_blas_thread
from bandlq_design.linalg.dense import SMALL, DenseProblem
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Weights


@dataclass(frozen=True)
class CostComparison:
    """Each gap is cost / optimal cost − 1, and each error is its standard error.

    A gap is None where it could not be found, and without control also where the plant is not
    stable. An estimate takes the uncut state gain for the optimum.
    """

    exact: bool
    open_loop_stable: bool
    gap: float | None = None
    gap_error: float = 0.0
    no_control_gap: float | None = None
    no_control_gap_error: float = 0.0


def compare_costs(
    plant: Plant, weights: Weights, F: sp.csr_array, K: sp.csr_array
) -> CostComparison:
    """Exact on a small plant, else estimated."""
    if plant.states <= SMALL:
        with suppress(DesignError):  # too ill-conditioned for the dense solver
            return exact_costs(plant, weights, K)
    return estimated_costs(plant, weights, F, K)


def exact_costs(plant: Plant, weights: Weights, K: sp.csr_array) -> CostComparison:
    dense, nothing = DenseProblem.of(plant, weights), sp.csr_array(plant.B.shape[::-1])
    best, stable = dense.optimal_cost(), check_stability(plant, nothing).stable
    return CostComparison(
        exact=True,
        open_loop_stable=stable,
        gap=max(dense.cost(K @ plant.C) / best - 1, 0.0),
        no_control_gap=max(dense.cost(nothing) / best - 1, 0.0) if stable else None,
    )


def estimated_costs(
    plant: Plant, weights: Weights, F: sp.csr_array, K: sp.csr_array
) -> CostComparison:
    """From a few runs of each loop, from the same random states.

    If F is optimal, any other gain G costs ∫ ‖(G − F) x‖²_R dt more along G's own run. That
    integral gives a small gap far more precisely than the difference of two costs would.
    """
    KC, nothing = K @ plant.C, sp.csr_array(F.shape)
    runs, stable = Runs(plant), check_stability(plant, nothing).stable

    controlled: tuple[float | None, float] = (None, 0.0)
    uncontrolled = controlled
    with suppress(UnsettledError):
        total, excess = _run_costs(runs, weights, F, KC)
        best = total - excess
        controlled = _ratio(excess, best)
        if stable:
            uncontrolled = _ratio(_run_costs(runs, weights, nothing, nothing)[0] - best, best)
    return CostComparison(False, stable, *controlled, *uncontrolled)


def estimated_cost(plant: Plant, weights: Weights, gain: sp.csr_array) -> float:
    """The mean cost of the runs, which are the same for every gain. Infinite if they linger."""
    with suppress(UnsettledError):
        return float(_run_costs(Runs(plant), weights, gain, gain)[0].mean())
    return math.inf


def gap_meter(
    plant: Plant, weights: Weights, F: sp.csr_array
) -> Callable[[sp.csr_array], tuple[float | None, float]]:
    """K ↦ the gap and its error as `compare_costs` gives them, with the shared work done once."""
    if plant.states <= SMALL:
        with suppress(DesignError):
            dense = DenseProblem.of(plant, weights)
            best = dense.optimal_cost()
            return lambda K: (max(dense.cost(K @ plant.C) / best - 1, 0.0), 0.0)
    runs = Runs(plant)

    def estimate(K: sp.csr_array) -> tuple[float | None, float]:
        with suppress(UnsettledError):
            total, excess = _run_costs(runs, weights, F, K @ plant.C)
            return _ratio(excess, total - excess)
        return None, 0.0

    return estimate


def _run_costs(
    runs: Runs, weights: Weights, F: sp.csr_array, gain: sp.csr_array
) -> tuple[Floats, Floats]:
    """The cost of each run with `gain`, and how much of it is above the optimum."""
    total, excess = np.zeros(runs.count), np.zeros(runs.count)
    with one_blas_thread():
        for x in runs.quadrature(gain):
            u = gain @ x
            total += _squares(weights.Q, runs.plant.C @ x) + _squares(weights.R, u)
            if F is not gain:
                excess += _squares(weights.R, u - F @ x)
    return total, excess


def _squares(weight: sp.csr_array, values: Floats) -> Floats:
    return np.asarray((values * (weight @ values)).sum(axis=0))


def _ratio(top: Floats, bottom: Floats) -> tuple[float, float]:
    ratio = top.mean() / bottom.mean()
    error = (top - ratio * bottom).std(ddof=1) / bottom.mean() / math.sqrt(top.size)
    return max(float(ratio), 0.0), float(error)
