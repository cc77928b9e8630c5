"""Exact costs of output gains, u = −K y.

The cost from every initial state at once takes one adjoint run for each channel. That is far
quicker than dense algebra, which is left for tiny plants and for loops that ring.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from bandlq_design.dense.problem import SMALL, DenseProblem
from bandlq_design.linalg.low_rank import LowRank, root_of, solve_low_rank
from bandlq_design.linalg.resolvent import Resolvents
from bandlq_design.linalg.runs import DivergedError, UnsettledError, run
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import is_second_order
from bandlq_model.plant.weights import Weights

_T = TypeVar("_T")
_TINY = 120  # states
_MOST_WORK, _SOLVE_WORK = 2.5e8, 200  # in a step, and what a solve adds for each state and column
_STEPS, _MORE_STEPS = 150, 500  # where dense algebra can take over, and where it cannot
_ROUGH = 1e-4  # an accuracy that serves to compare gains, some of which may be unstable
_ANY_SHRINK = 1e-40


def has_exact_costs(plant: Plant) -> bool:
    """Whether they take a few seconds at most."""
    columns = plant.actuators + plant.sensors
    quick = plant.states * columns * (columns + _SOLVE_WORK) <= _MOST_WORK
    return plant.states <= SMALL or (quick and not is_second_order(plant))


@dataclass(frozen=True, eq=False)
class Optimum:
    cost: float
    F: Floats | None  # unless the cost was found densely


class ExactCosts:
    """Means over initial states that are independent, with that variance, to a relative `accuracy`.

    Each method raises DesignError if its loop has no cost, or none could be found.
    """

    def __init__(
        self,
        plant: Plant,
        weights: Weights,
        variance: Floats | None = None,
        accuracy: float = _ROUGH,
    ) -> None:
        self._plant, self._weights, self._accuracy = plant, weights, accuracy
        self._variance = np.ones(plant.states) if variance is None else variance
        self._most_steps = _STEPS if plant.states <= SMALL else _MORE_STEPS
        self._by_runs = plant.states > _TINY and not is_second_order(plant)

    def optimum(self) -> Optimum:
        return self._either(
            self._optimum_by_runs, lambda: Optimum(self._dense.optimal_cost(), None)
        )

    def gap(self, K: sp.csr_array, optimum: Callable[[], Optimum]) -> float:
        """The cost over the optimal one, minus one.

        A gain G costs ∫ ‖(G − F) x‖²_R dt more than the optimal F, along its own runs. That gives a
        small gap to far more digits than the difference of two costs would.
        """
        gain = K @ self._plant.C

        def by_runs() -> float:
            if (best := optimum()).F is None:
                raise UnsettledError
            start = (root_of(self._weights.R) @ (gain - best.F)).T.copy()
            return sum(self._summed(Ev) for _, Ev in self._runs(gain, start)) / best.cost

        return self._either(by_runs, lambda: max(self._dense.cost(gain) / optimum().cost - 1, 0.0))

    def cost(self, K: sp.csr_array) -> float:
        return self._either(
            lambda: sum(self._summed(Ev) for _, Ev in self._cost_runs(K)),
            lambda: self._dense.cost(K @ self._plant.C),
        )

    def cost_and_greedy_gain(self, K: sp.csr_array) -> tuple[float, Floats]:
        """That cost, and the state gain that one step of Newton's method would go to."""

        def by_runs() -> tuple[float, Floats]:
            cost, BX = 0.0, np.zeros(self._plant.B.shape[::-1])
            for v, Ev in self._cost_runs(K):
                cost += self._summed(Ev)
                BX += (self._plant.B.T @ v) @ Ev.T
            return cost, np.linalg.solve(self._weights.R.toarray(), BX)

        return self._either(by_runs, lambda: self._dense.cost_and_greedy_gain(K @ self._plant.C))

    def correlations(self, gain: sp.csr_array, G: Floats) -> tuple[Floats, Floats]:
        """∫ y yᵀ dt and ∫ G x yᵀ dt, along the runs of u = −gain · x."""
        C = self._plant.C
        rows = np.vstack([C.toarray(), G])

        def by_runs() -> Floats:
            runs = self._runs(gain, rows.T.copy())
            return np.asarray(
                sum(Ev.T @ (Ev[:, : C.shape[0]].T * self._variance).T for _, Ev in runs)
            )

        both = self._either(by_runs, lambda: rows @ (C @ self._dense.covariance(gain)).T)
        return both[: C.shape[0]], both[C.shape[0] :]

    def _either(self, by_runs: Callable[[], _T], densely: Callable[[], _T]) -> _T:
        if self._by_runs:
            try:
                return by_runs()
            except DivergedError:
                if self._plant.states > SMALL or self._accuracy >= _ROUGH:
                    raise DesignError("the loop is not stable") from None
            except UnsettledError:
                pass
        if self._plant.states > SMALL:
            raise DesignError("the runs did not settle")
        return densely()

    @cached_property
    def _dense(self) -> DenseProblem:
        return DenseProblem.of(self._plant, self._weights, self._variance)

    def _optimum_by_runs(self) -> Optimum:
        plant, weights, slowest = self._plant, self._weights, None
        size = (plant.C * (weights.Q @ plant.C)).sum() * self._variance.max()

        def enough(found: LowRank) -> bool:
            nonlocal slowest
            if slowest is None and found.residual < self._accuracy:
                slowest = self._slowest_rate(found.F)
            most = self._accuracy * (found.diagonal @ self._variance)
            return slowest is not None and found.residual * size / (2 * slowest) < most

        with suppress(DesignError):
            system = plant.E, plant.A, plant.B, plant.C
            found = solve_low_rank(
                *system, weights, enough, with_factor=False, most_steps=self._most_steps
            )
            return Optimum(float(found.diagonal @ self._variance), found.F)
        raise UnsettledError

    def _slowest_rate(self, F: Floats) -> float:
        """The run also fails if RADI has left alone a mode that grows unseen."""
        probe = np.random.default_rng(0).standard_normal((self._plant.states, 4))
        loop = Resolvents(self._plant, sp.csr_array(F), 1e-3, 4)
        *_, last = run(loop, probe, 1e-2 / probe.size, self._most_steps)
        return last.slowest

    def _cost_runs(self, K: sp.csr_array) -> Iterator[tuple[Floats, Floats]]:
        C, weights = self._plant.C, self._weights
        root = root_of(sp.csr_array(weights.Q + K.T @ weights.R @ K))
        return self._runs(K @ C, C.T @ root.T.toarray(order="C"))

    def _runs(self, gain: sp.csr_array, start: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each v and Eᵀ v, scaled so that their squares sum to the integrals."""
        plant, total = self._plant, 0.0
        loop = Resolvents(plant, gain, self._accuracy, max(start.shape[1], plant.actuators))
        for step in run(loop, start, _ANY_SHRINK, self._most_steps, adjoint=True):
            root = (2 * step.shift) ** 0.5
            yield root * step.v, (Ev := root * step.Ev)
            total += self._summed(Ev)
            if step.left * self._variance.max() / step.slowest < self._accuracy * total:
                return

    def _summed(self, columns: Floats) -> float:
        return float(np.einsum("ij,ij->i", columns, columns) @ self._variance)
