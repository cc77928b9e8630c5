"""The plant over a time with its input held, with a bound on the error of every mode."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebvander

from bandlq_design.dense.problem import SMALL
from bandlq_design.kernels.vectors import Multiplier
from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_model.arrays import Floats
from bandlq_model.lags import uncoupled
from bandlq_model.linalg import growth, is_positive_definite, is_symmetric
from bandlq_model.plant.integrator import DenseIntegrator
from bandlq_model.plant.pade import faithful_integrator
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import is_second_order

_TINY = 100  # states, for which the exponential is the quickest
_GROWTH = 0.25  # the most that the energy's root may grow in a substep, as a logarithm
_TURNS = (0.0, 0.25, 1.0)  # radians in a substep
_MOST_SUBSTEPS, _MOST_TERMS = 16, 36
_RINGING_TOLERANCE = 1e-6
_SLOPE = 8.0  # the error through a lag, a body and a lag, over that of a mode alone


@dataclass(frozen=True, eq=False)
class Step:
    """advance(x, u) is the state at the end. x and u may hold a run in each column.

    It moves a pole z of the plant by at most `error`. If it is `smooth`, nothing rings, and the
    pole moves by at most error · |z − 1|.
    """

    advance: Callable[[Floats, Floats], Floats]
    error: float
    smooth: bool


class Hold:
    """Steps of a natural plant: by the exponential, by a rational fit, or by Padé's scheme."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._poles_A = plant, uncoupled(plant.E, plant.A)
        self.step = lru_cache(3)(self._step)
        self._growth_bound = math.inf

    @cached_property
    def turn_rate(self) -> float:
        """No mode rings faster than this many radians a second (Bendixson's bound)."""
        plant, A = self._plant, self._poles_A
        if plant.E_is_definite and is_symmetric(A):
            return 0.0
        solve, part = quick_solver(plant.E), (A - A.T) / 2 if plant.E_is_definite else A
        return 1.1 * growth(lambda x: solve(part @ x), plant.states)

    def _step(self, duration_s: float, tolerance: float) -> Step:
        plant = self._plant
        if plant.states > _TINY and (fitted := self._fitted(duration_s, tolerance)):
            return fitted
        if plant.states <= SMALL:
            return self._exponential(duration_s)
        integrator, error = faithful_integrator(
            plant, duration_s, min(tolerance, _RINGING_TOLERANCE)
        )
        if error > tolerance and plant.states <= 2 * SMALL:
            return self._exponential(duration_s)
        return Step(integrator.advance, error, False)

    def _exponential(self, duration_s: float) -> Step:
        dense = DenseIntegrator(self._plant, duration_s)
        # Rounding grows with the turns of a mode, and not with how stiff it is.
        return Step(
            dense.advance, min(dense.error, 1e-14 * (10 + self.turn_rate * duration_s)), False
        )

    def _fitted(self, duration_s: float, tolerance: float) -> Step | None:
        """For a plant whose poles are known to lie near the negative real axis."""
        plant = self._plant
        if not plant.E_is_definite or is_second_order(plant):
            return None
        substeps = max(math.ceil(self.turn_rate * duration_s / _TURNS[-1]), 1)
        while substeps <= _MOST_SUBSTEPS and not self._grows_under(_GROWTH * substeps / duration_s):
            substeps *= 2
        if substeps > _MOST_SUBSTEPS:
            return None
        h = duration_s / substeps
        # A lag's coupling sees the slope of the fit's error, and only a strip bounds that.
        turns, slope = (_TURNS, 1.0) if self._poles_A is plant.A else (_TURNS[1:], _SLOPE)
        turn = next((each for each in turns if each >= self.turn_rate * h), _TURNS[-1])
        pole, terms, error = _fit(turn, 0.75 * tolerance / (slope * substeps))
        solve = quick_solver(plant.E - pole * h * plant.A, slip := 0.25 * tolerance / substeps)
        E, A, B = Multiplier(plant.E), Multiplier(h * plant.A), Multiplier(h * plant.B)

        def advance(x: Floats, u: Floats) -> Floats:
            drive = B(u)
            for _ in range(substeps):
                before = latest = solve(A(x) + drive)
                x = x + terms[0] * latest
                for k, term in enumerate(terms[1:]):
                    following = 2 * solve(E(latest)) - latest
                    before, latest = latest, 2 * following - before if k else following
                    x += term * latest
            return x

        return Step(advance, substeps * (slope * error + slip), True)

    def _grows_under(self, rate: float) -> bool:
        """Whether the root of the energy xᵀ E x is shown to grow more slowly than exp(rate · t)."""
        if rate < self._growth_bound:
            spare = sp.csr_array(2 * rate * self._plant.E - self._poles_A - self._poles_A.T)
            if is_positive_definite(Multiplier(spare), spare.diagonal()):
                self._growth_bound = rate
        return rate >= self._growth_bound


@lru_cache
def _fit(turn: float, tolerance: float) -> tuple[float, Floats, float]:
    """γ, c and the relative error of (eᶻ − 1) / z ≈ w Σ cₖ Tₖ(2 w − 1), with w = 1 / (1 − γ z).

    The error is the largest for Re z ≤ _GROWTH and |Im z| ≤ turn, and so on the rim of that strip.
    """
    rim = np.concatenate(
        [
            _GROWTH + 1j * turn * np.linspace(0, 1, 20),
            _GROWTH - np.geomspace(1e-3, 1e6, 400) + 1j * turn,
        ]
    )
    wanted, best = np.expm1(rim) / rim, (1.0, np.ones(1), math.inf)
    for count in range(max(round(-1.5 * math.log10(tolerance)), 2), _MOST_TERMS + 1):
        for pole in np.geomspace(0.8, 2.5, 10) / (count + 1):
            w = 1 / (1 - pole * rim)
            basis = chebvander(2 * w - 1, count - 1) * (w / wanted)[:, None]
            weight = np.ones(rim.size)
            for _ in range(6):  # Lawson's iteration towards the least largest error
                rows, right = basis * weight[:, None], np.append(weight, 0 * weight)
                terms = np.linalg.lstsq(np.vstack([rows.real, rows.imag]), right)[0]
                errors = abs(basis @ terms - 1)
                best = min(best, (pole, terms, float(errors.max())), key=lambda fit: fit[2])
                weight *= (errors / errors.max()) ** 0.5
        if best[2] <= tolerance:
            break
    return best
