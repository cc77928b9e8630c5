"""Integrals along closed-loop runs from random states, for plants too large for dense algebra."""

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_design.linalg.repeated_solve import LARGE, WIDE_PATIENCE, quick_solver
from bandlq_design.linalg.resolvent import FEW_ACTUATORS, resolvent
from bandlq_model.arrays import Floats
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import is_second_order

_FEWEST_RUNS, _MOST_RUNS = 4, 12
_ACTUATOR_RUNS = 200_000  # distant actuators are as good as separate runs
_MOST_STEPS = 5000
_QUICK_STEPS = 100  # a loop that takes more rings, and is worth factorising

_Resolvents = Callable[[float], Callable[[Floats], Floats]]


class UnsettledError(Exception):
    """The runs did not die out."""


class Runs:
    """Closed-loop runs by the low-rank ADI iteration, which has no error from its step sizes."""

    def __init__(self, plant: Plant, count: int | None = None) -> None:
        self.plant = plant
        self.count = count or min(max(_ACTUATOR_RUNS // plant.actuators, _FEWEST_RUNS), _MOST_RUNS)
        self._start = np.random.default_rng(0).standard_normal((plant.states, self.count))
        self._open_loop = cache(lambda shift: quick_solver(shift * plant.E - plant.A))

    def quadrature(self, gain: sp.csr_array) -> Iterator[Floats]:
        """Arrays v, a column for each run, with Σ vᵀ M v = ∫ xᵀ M x dt for every M."""
        plant, x = self.plant, self._start
        direct = plant.actuators <= FEW_ACTUATORS or is_second_order(plant)
        large = plant.states > LARGE and not direct
        # The slow shifts of a large open loop are each factorised, so take fewer of them.
        ratio = 16.0 if large and not gain.nnz else 4.0

        def level_of(x: Floats) -> int:
            """The power of the ratio nearest to the rate at which x changes."""
            change = plant.A @ x - plant.B @ (gain @ x)
            rate = np.linalg.norm(change) / np.linalg.norm(plant.E @ x)
            if not 0 < rate < np.inf:
                raise UnsettledError
            return round(math.log(rate, ratio))

        # A shift damps the modes near it, so sweep to and fro over every rate seen so far.
        level = slowest = fastest = level_of(x)
        direction = -1
        closed: _Resolvents = cache(lambda shift: resolvent(plant, gain, shift))
        if large and gain.nnz:
            closed, direct = self._large_closed_loop(gain), True
        for step in range(_MOST_STEPS):
            shift = 1.07 * ratio**level  # a round number could be a pole of an unstable plant
            quick = not direct and (step < _QUICK_STEPS or not gain.nnz)
            try:
                v = self._iterated(gain, shift, x) if quick else closed(shift)(plant.E @ x)
            except RuntimeError:  # the shift has closed in on a pole that does not decay
                break
            yield math.sqrt(2 * shift) * v
            x = 2 * shift * v - x
            # Each mode starts with a square of one, so even a lone slow one has died out by now.
            size = (x**2).sum()
            if size < 1e-3 * x.shape[1]:
                return
            # Decay only slows, so a run that is behind by now will not end in time.
            due = x.size * (1e-3 * x.shape[1] / x.size) ** (step / _MOST_STEPS)
            if not size < (1e30 * x.size if step < 3 * _QUICK_STEPS else due):
                break
            slowest, fastest = min(slowest, level_of(v)), max(fastest, level_of(x))
            if not slowest <= level + direction <= fastest:
                direction = -direction
            level = min(max(level + direction, slowest), fastest)
        raise UnsettledError

    def _large_closed_loop(self, gain: sp.csr_array) -> _Resolvents:
        E, loop = self.plant.E, self.plant.B @ gain - self.plant.A
        return lru_cache(4)(lambda shift: quick_solver(shift * E + loop, patience=WIDE_PATIENCE))

    def _iterated(self, gain: sp.csr_array, shift: float, x: Floats) -> Floats:
        """(s E − A + B G)⁻¹ E x, without factorising the wide band of B G."""
        solve: Callable[[Floats], Floats] = self._open_loop(shift)
        free = solve(self.plant.E @ x)
        if not gain.nnz:
            return free

        def apply(flat: Floats) -> Floats:
            v = flat.reshape(x.shape)
            return (v + solve(self.plant.B @ (gain @ v))).ravel()

        operator = sla.LinearOperator((x.size, x.size), apply, dtype=float)
        v, failed = sla.gmres(operator, free.ravel(), rtol=1e-4, restart=30, maxiter=20)
        if failed:
            raise UnsettledError
        return np.asarray(v).reshape(x.shape)
