"""Advance E x' = A x + B u by one period, with u held."""

import math

import numpy as np

from bandlq_model.arrays import Floats, as_count, as_positive
from bandlq_model.factorise import factorise
from bandlq_model.plant import Plant

# The root of 6γ³ − 18γ² + 9γ − 1 that makes the three-stage SDIRK scheme L-stable.
_GAMMA = 0.43586652150845899942
# For a held input the scheme is x⁺ = x + Σ cⱼ kⱼ with (E − γhA) k₁ = h (A x + B u) and
# (E − γhA) kⱼ₊₁ = E kⱼ. These cⱼ match the series of (eᶻ − 1) / z up to z², which is order 3.
_WEIGHTS = np.linalg.solve(
    [[1, 1, 1], [1, 2, 3], [1, 3, 6]], [1, 1 / (2 * _GAMMA), 1 / (6 * _GAMMA**2)]
)
TOLERANCE = 3e-4
_MOST_SUBSTEPS = 256


class Integrator:
    """An L-stable scheme of order 3 in `substeps` equal steps, on one sparse factorisation."""

    def __init__(self, plant: Plant, period_s: float, substeps: int) -> None:
        self.plant = plant
        self.period_s = as_positive(period_s, "period")
        self.substeps = as_count(substeps, "substeps")
        h = period_s / substeps
        self._hA, self._hB = h * plant.A, h * plant.B
        self._solve = factorise(plant.E - _GAMMA * self._hA)

    def advance(self, x: Floats, u: Floats) -> Floats:
        """The state one period on. x and u may hold one run in each column."""
        drive = self._hB @ u
        for _ in range(self.substeps):
            stage = self._solve(self._hA @ x + drive)
            x = x + _WEIGHTS[0] * stage
            for weight in _WEIGHTS[1:]:
                stage = self._solve(self.plant.E @ stage)
                x += weight * stage
        return x


def accurate_integrator(plant: Plant, period_s: float) -> tuple[Integrator, float]:
    """An integrator with enough substeps to meet TOLERANCE, and its estimated error.

    The error is the relative change, on halving the step, in the response to a random input from
    rest, which excites every mode. It stays above TOLERANCE only if modes ring many times
    within one period.
    """
    u = np.random.default_rng(0).standard_normal(plant.actuators)
    rest = np.zeros(plant.states)
    substeps = 1
    while True:
        integrator = Integrator(plant, period_s, substeps)
        finer = Integrator(plant, period_s, 2 * substeps).advance(rest, u)
        size = np.linalg.norm(finer)
        error = float(np.linalg.norm(integrator.advance(rest, u) - finer) / size) if size else 0.0
        if not error > TOLERANCE or substeps == _MOST_SUBSTEPS:
            return integrator, error
        substeps = min(math.ceil(substeps * (error / TOLERANCE) ** (1 / 3)), _MOST_SUBSTEPS)
