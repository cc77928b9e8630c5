"""What the output gain costs, against the optimum and against no control.

The cost of a gain is ∫ yᵀ Q y + uᵀ R u dt of the continuous loop, summed over the unit initial
states. That is also its mean over initial states drawn from the standard normal distribution.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_design.dense import SMALL, DenseProblem
from bandlq_design.stability import check_stability
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.factorise import factorise
from bandlq_model.plant import Plant
from bandlq_model.weights import Weights

RUNS = 12
_MOST_STEPS = 300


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
    dense, nothing = DenseProblem(plant, weights), sp.csr_array(plant.B.shape[::-1])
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
    """From RUNS runs of each loop, from the same random states.

    If F is optimal, any other gain G costs ∫ ‖(G − F) x‖²_R dt more along G's own run. That
    integral gives a small gap far more precisely than the difference of two costs would.
    """
    KC, nothing = K @ plant.C, sp.csr_array(F.shape)
    runs, stable = _Runs(plant), check_stability(plant, nothing).stable

    def squares(weight: sp.csr_array, values: Floats) -> Floats:
        return np.asarray((values * (weight @ values)).sum(axis=0))

    def costs(gain: sp.csr_array) -> tuple[Floats, Floats]:
        """The cost of each run, and how much of it is above the optimum."""
        total, excess = np.zeros(RUNS), np.zeros(RUNS)
        for x in runs.quadrature(gain):
            u = gain @ x
            total += squares(weights.Q, plant.C @ x) + squares(weights.R, u)
            excess += squares(weights.R, u - F @ x)
        return total, excess

    controlled: tuple[float | None, float] = (None, 0.0)
    uncontrolled = controlled
    with suppress(_UnsettledError):
        total, excess = costs(KC)
        best = total - excess
        controlled = _ratio(excess, best)
        if stable:
            uncontrolled = _ratio(costs(nothing)[0] - best, best)
    return CostComparison(False, stable, *controlled, *uncontrolled)


def _ratio(top: Floats, bottom: Floats) -> tuple[float, float]:
    ratio = top.mean() / bottom.mean()
    error = (top - ratio * bottom).std(ddof=1) / bottom.mean() / math.sqrt(top.size)
    return max(float(ratio), 0.0), float(error)


class _UnsettledError(Exception):
    """The runs did not die out."""


class _Runs:
    """Closed-loop runs by the low-rank ADI iteration, which has no error from its step sizes."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._start = np.random.default_rng(0).standard_normal((plant.states, RUNS))
        self._open_loop = cache(lambda shift: factorise(shift * plant.E - plant.A))

    def quadrature(self, gain: sp.csr_array) -> Iterator[Floats]:
        """Arrays v, a column for each run, with Σ vᵀ M v = ∫ xᵀ M x dt for every M."""
        plant, x = self._plant, self._start

        def level_of(x: Floats) -> int:
            """The power of four nearest to the rate at which x changes."""
            change = plant.A @ x - plant.B @ (gain @ x)
            return round(math.log(np.linalg.norm(change) / np.linalg.norm(plant.E @ x), 4))

        # A shift damps the modes near it, so sweep to and fro over every rate seen so far.
        level = slowest = fastest = level_of(x)
        direction = -1
        for _ in range(_MOST_STEPS):
            shift = 1.07 * 4.0**level  # a round number could be a pole of an unstable plant
            v = self._resolvent(gain, shift, x)
            yield math.sqrt(2 * shift) * v
            x = 2 * shift * v - x
            # Each mode starts with a square of one, so even a lone slow one has died out by now.
            if (x**2).sum() < 1e-3 * RUNS:
                return
            slowest, fastest = min(slowest, level_of(v)), max(fastest, level_of(x))
            if not slowest <= level + direction <= fastest:
                direction = -direction
            level = min(max(level + direction, slowest), fastest)
        raise _UnsettledError

    def _resolvent(self, gain: sp.csr_array, shift: float, x: Floats) -> Floats:
        """(s E − A + B G)⁻¹ E x, without factorising the wide band of B G."""
        solve: Callable[[Floats], Floats] = self._open_loop(shift)
        free = solve(self._plant.E @ x)
        if not gain.nnz:
            return free

        def apply(flat: Floats) -> Floats:
            v = flat.reshape(x.shape)
            return (v + solve(self._plant.B @ (gain @ v))).ravel()

        operator = sla.LinearOperator((x.size, x.size), apply, dtype=float)
        v, failed = sla.gmres(operator, free.ravel(), rtol=1e-4, restart=30, maxiter=20)
        if failed:
            raise _UnsettledError
        return np.asarray(v).reshape(x.shape)
