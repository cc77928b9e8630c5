"""How much a state gain costs above the optimum, without knowing the optimum.

Add an input w(t) to u = −F x. The cost of a run is a quadratic in w, and its least value is the
optimal cost from that start. One pass forwards and one backwards give its slope. Near the optimum
its curvature is R, so that the square of the slope is the cost that is lost. Further away,
conjugate gradients find the least value.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from bandlq_design.linalg.resolvent import Resolvents
from bandlq_design.linalg.runs import run
from bandlq_model.arrays import Floats
from bandlq_model.linalg import factorise
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Weights

_NEAR = 0.01  # of the cost: a loss that the slope alone gives well
_SETTLED = 0.02  # of what has been gained
_MOST_PASSES = 30
_LEAST_STATES = 3000  # or what is cut off the runs of a small plant would look like a loss


def random_starts(variance: Floats, count: int, seed: int = 0) -> Floats:
    """States with that variance. Their sizes are fixed, since only the signs need to be random."""
    signs = np.sign(np.random.default_rng(seed).standard_normal((variance.size, count)))
    return np.asarray(np.sqrt(variance)[:, None] * signs)


def squares(weight: sp.csr_array, values: Floats) -> Floats:
    """vᵀ · weight · v, for each column v."""
    return np.asarray(np.einsum("ij,ij->j", values, weight @ values))


def ratio_of_means(top: Floats, bottom: Floats) -> tuple[float, float]:
    """The ratio, and its standard error."""
    if not bottom.any():
        return 0.0, 0.0
    ratio = top.mean() / bottom.mean()
    error = (top - ratio * bottom).std(ddof=1) / bottom.mean() / math.sqrt(top.size)
    return float(ratio), float(error)


@dataclass(frozen=True, eq=False)
class Loss:
    """For each run, the cost above the optimum, and how far off that may be."""

    lost: Floats
    doubt: Floats


class CostedRuns:
    """The runs of u = −F x from the columns of `starts`. Raises UnsettledError if they linger.

    `cost` has the cost of each, and `effort` the part of it that is ∫ uᵀ R u dt.
    """

    def __init__(
        self,
        plant: Plant,
        weights: Weights,
        F: sp.csr_array,
        starts: Floats,
        tolerance: float,
        left: float,
    ) -> None:
        """They end once `left` of one mode's square remains, so that no slow one is missed."""
        self._plant, self._weights = plant, weights
        self._loop = Resolvents(plant, F, tolerance, starts.shape[1])
        self._shifts: list[float] = []
        self._slacks: list[float] = []
        self._signals: list[tuple[Floats, Floats]] = []
        self.cost, self.effort = np.zeros((2, starts.shape[1]))
        for step in run(self._loop, starts, left / max(plant.states, _LEAST_STATES)):
            y, u = self._loop.times("C", step.v), -self._loop.times("G", step.v)
            self._shifts.append(step.shift)
            self._slacks.append(step.slack)
            self._signals.append((y, u))
            self.effort += 2 * step.shift * squares(weights.R, u)
            self.cost += 2 * step.shift * squares(weights.Q, y)
        self.cost += self.effort

    def rough_loss(self) -> Floats:
        """The loss of each run if it is small. A large one can be several times too large."""
        return self._inner(self._slope, self._per_R(self._slope))

    def loss(self) -> Loss:
        slope, gained = self._slope, np.zeros(self.cost.size)
        direction = self._per_R(slope)
        left = self._inner(slope, direction)
        for _ in range(_MOST_PASSES):
            # Far from the optimum, a small slope can hide a long valley.
            near = left.sum() <= _NEAR * (self.cost - gained).sum()
            if near and (not gained.any() or left.sum() <= _SETTLED * gained.sum()):
                break
            bent = self._slope_of(self._response(direction))
            length = left / np.maximum(self._inner(direction, bent), np.finfo(float).tiny)
            gained, slope = gained + length * left, slope - length * bent
            left, before = self._inner(slope, steepest := self._per_R(slope)), left
            direction = steepest + left / np.maximum(before, np.finfo(float).tiny) * direction
        left = np.minimum(left, (self.cost - gained) / 2)
        return Loss(gained + left, left + _SETTLED * gained if gained.any() else 0.3 * left)

    @cached_property
    def _slope(self) -> Floats:
        return self._slope_of(self._signals)

    def _slope_of(self, signals: list[tuple[Floats, Floats]]) -> Floats:
        """R u + Bᵀ λ at each step, where λ is the costate of the run with these y and u."""
        weights, loop, back = self._weights, self._loop, partial(self._loop.times, transposed=True)
        slope, later = np.empty((len(signals), *signals[0][1].shape)), np.zeros(1)
        for k in reversed(range(len(signals))):
            (y, u), shift = signals[k], self._shifts[k]
            pull = back("C", weights.Q @ y) - back("G", weights.R @ u) + later
            costate = loop.solve(shift, pull, True, self._slacks[k])
            slope[k] = weights.R @ u + back("B", costate)
            later = 2 * shift * back("E", costate) - later
        return slope

    def _response(self, added: Floats) -> list[tuple[Floats, Floats]]:
        """y and u at each step, from rest and with an added input."""
        plant, x, signals = self._plant, np.zeros((self._plant.states, added.shape[2])), []
        for shift, w in zip(self._shifts, added, strict=True):
            v = self._loop.solve(shift, plant.E @ x + plant.B @ w)
            signals.append((plant.C @ v, w - self._loop.times("G", v)))
            x = 2 * shift * v - x
        return signals

    def _inner(self, first: Floats, second: Floats) -> Floats:
        return np.asarray(2 * np.array(self._shifts) @ np.einsum("kij,kij->kj", first, second))

    def _per_R(self, slope: Floats) -> Floats:
        R = self._weights.R
        if R.nnz == R.shape[0]:
            return np.asarray(slope / R.diagonal()[:, None])
        solve = factorise(R)
        return np.stack([solve(each) for each in slope])
