"""Advance E x' = A x + B u + load by one period, with u held."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import Floats, as_count, as_positive
from bandlq_model.linalg import factorise, is_symmetric
from bandlq_model.plant.plant import Plant

# The root of 6γ³ − 18γ² + 9γ − 1 that makes the three-stage SDIRK scheme L-stable.
_GAMMA = 0.43586652150845899942
# For a held input the scheme is x⁺ = x + Σ cⱼ kⱼ with (E − γhA) k₁ = h (A x + B u) and
# (E − γhA) kⱼ₊₁ = E kⱼ. These cⱼ match the series of (eᶻ − 1) / z up to z², which is order 3.
_WEIGHTS = np.linalg.solve(
    [[1, 1, 1], [1, 2, 3], [1, 3, 6]], [1, 1 / (2 * _GAMMA), 1 / (6 * _GAMMA**2)]
)
TOLERANCE = 3e-4
_MOST_SUBSTEPS = 256
_CALIBRATION_WORK = 2_000_000  # states × substeps

Solver = Callable[[sp.sparray], Callable[[Floats], Floats]]  # matrix ↦ (b ↦ matrix⁻¹ b)


class Integrator:
    """An L-stable scheme of order 3 in `substeps` equal steps, on one sparse factorisation."""

    def __init__(
        self, plant: Plant, period_s: float, substeps: int, solver: Solver = factorise
    ) -> None:
        self.plant = plant
        self.period_s = as_positive(period_s, "period")
        self.substeps = as_count(substeps, "substeps")
        h = period_s / substeps
        self._hA, self._hB = h * plant.A, h * plant.B
        self._solve = solver(plant.E - _GAMMA * self._hA)

    def advance(self, x: Floats, u: Floats, load: Floats | None = None) -> Floats:
        """The state one period on. Without a load, x and u may hold a run in each column."""
        drive = self._hB @ u
        if load is not None:
            drive += self.period_s / self.substeps * load
        for _ in range(self.substeps):
            stage = self._solve(self._hA @ x + drive)
            x = x + _WEIGHTS[0] * stage
            for weight in _WEIGHTS[1:]:
                stage = self._solve(self.plant.E @ stage)
                x += weight * stage
        return x


def accurate_integrator(
    plant: Plant, period_s: float, tolerance: float = TOLERANCE, solver: Solver = factorise
) -> tuple[Integrator, float]:
    """An integrator with enough substeps to meet `tolerance`, and its estimated error.

    The error is that of the response to a random input from rest, which excites every mode,
    against at least twice as many substeps. A mode that rings more than a few dozen times in one
    period is damped away by both, and goes unnoticed.
    """
    rest, u = np.zeros(plant.states), np.random.default_rng(0).standard_normal(plant.actuators)

    @cache
    def reference(substeps: int) -> Floats:
        return Integrator(plant, period_s, substeps, solver).advance(rest, u)

    # Coarse steps agree with each other about fast ringing, by all missing it.
    may_ring = not (plant.E_is_definite and is_symmetric(plant.A))
    finest = min(2 * _MOST_SUBSTEPS, _CALIBRATION_WORK // plant.states) if may_ring else 0
    substeps = 1
    while True:
        integrator = Integrator(plant, period_s, substeps, solver)
        x, finer = integrator.advance(rest, u), reference(max(2 * substeps, finest))
        size = np.linalg.norm(finer)
        error = float(np.linalg.norm(x - finer) / size) if size else 0.0
        if not error > tolerance or substeps == _MOST_SUBSTEPS:
            return integrator, error
        growth = min((error / tolerance) ** (1 / 3), 8)
        substeps = min(math.ceil(substeps * growth), _MOST_SUBSTEPS)
