"""Advance E x' = A x + B u + load by one period, with u held."""

import math
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import Floats, as_count, as_positive
from bandlq_model.lags import uncoupled
from bandlq_model.linalg import factorise, is_positive_definite
from bandlq_model.plant.pade import PadeIntegrator, faithful_integrator, fastest_rate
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
# A ringing mode's error adds up over the periods that it lasts, and can hide a slow growth.
_RINGING_TOLERANCE = 1e-6
# Up to the first size a dense step is the quickest, and up to the second it beats many substeps.
_ALWAYS_DENSE, _MOST_DENSE, _MANY_SUBSTEPS = 600, 2500, 32
_SLOW = 0.125  # per period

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

    def free_step(self) -> Floats:
        """The dense matrix by which `advance` multiplies x."""
        # With k₁ = K x, each stage is (I + γK) times the last. So a substep is a cubic in K.
        K, (_, second, third) = self._solve(self._hA.toarray(order="F")), _WEIGHTS
        step, diagonal = _GAMMA**2 * third * K, np.diag_indices_from(K)
        for coefficient in (_GAMMA * (second + 2 * third), _WEIGHTS.sum()):
            step[diagonal] += coefficient
            step = step @ K
        step[diagonal] += 1
        return np.linalg.matrix_power(step, self.substeps)


class DenseIntegrator:
    """The exact step x + Ψ (A x + B u + load), where Ψ = ∫ exp(E⁻¹A t) dt E⁻¹ over a period."""

    substeps = 1

    def __init__(self, plant: Plant, period_s: float) -> None:
        self.plant = plant
        self.period_s = as_positive(period_s, "period")
        # Ψ is found for a step too short to err in, and doubled. Forming E⁻¹A instead would cost
        # the slow modes of a finely meshed beam all but three or four digits.
        doublings, n = max(math.frexp(period_s * fastest_rate(plant))[1], 0), plant.states
        short = PadeIntegrator(plant, math.ldexp(period_s, -doublings), 1)
        Psi = short.advance(np.zeros((n, n)), np.zeros((plant.actuators, n)), np.eye(n))
        with np.errstate(over="ignore", invalid="ignore"):  # of a plant that blows up at once
            for _ in range(doublings):
                Psi = 2 * Psi + Psi @ (plant.A @ Psi)
        self._Psi = Psi
        self.error = min(math.ldexp(5e-15, doublings), 1.0)  # from rounding, in a mode that rings

    def advance(self, x: Floats, u: Floats, load: Floats | None = None) -> Floats:
        """The state one period on. Without a load, x and u may hold a run in each column."""
        rate = self.plant.A @ x + self.plant.B @ u
        return x + self._Psi @ (rate if load is None else rate + load)


AnyIntegrator: TypeAlias = Integrator | DenseIntegrator | PadeIntegrator


def simulation_integrator(plant: Plant, period_s: float) -> tuple[AnyIntegrator, float]:
    """The quickest integrator that misses no ringing, and its error in a period."""
    if not may_ring(plant, period_s):
        return accurate_integrator(plant, period_s)
    if plant.states > _MOST_DENSE:
        sparse, error = faithful_integrator(plant, period_s, _RINGING_TOLERANCE)
        if error >= 1 and sparse.substeps > _MANY_SUBSTEPS:  # more would only make the run slow
            return PadeIntegrator(plant, period_s, _MANY_SUBSTEPS), error
        return sparse, error
    if plant.states > _ALWAYS_DENSE:
        sparse, error = faithful_integrator(
            plant, period_s, _RINGING_TOLERANCE, most_substeps=_MANY_SUBSTEPS
        )
        if error <= _RINGING_TOLERANCE:
            return sparse, error
    dense = DenseIntegrator(plant, period_s)
    return dense, dense.error


def may_ring(plant: Plant, period_s: float) -> bool:
    """False if every pole is shown to be real, or else to be slow or well damped.

    Let E be definite, and let A have the symmetric part H and the skew part S. If the Hermitian
    matrix σE − H + iS / 2 is definite too, every pole has |Im λ| < 2 (σ − Re λ).
    """
    E, A = plant.E, uncoupled(plant.E, plant.A)
    if not (plant.E_is_definite and _symmetric_in_any_units(E)):
        return True
    if _symmetric_in_any_units(A):
        return False
    real, imaginary = _SLOW / as_positive(period_s, "period") * E - (A + A.T) / 2, (A - A.T) / 4
    form = sp.block_array([[real, -imaginary], [imaginary, real]], format="csr")
    return not is_positive_definite(form.dot, form.diagonal())


def _symmetric_in_any_units(M: sp.csr_array) -> bool:
    """Whether M is symmetric, also in a part whose entries are small beside the others."""
    skew, roots = (M - M.T).tocoo(), np.sqrt(abs(M.diagonal()))
    return bool((abs(skew.data) <= 1e-10 * roots[skew.row] * roots[skew.col]).all())


def accurate_integrator(
    plant: Plant, period_s: float, tolerance: float = TOLERANCE, solver: Solver = factorise
) -> tuple[Integrator, float]:
    """An integrator with enough substeps to meet `tolerance`, and its estimated error.

    The error is that of the response to a random input from rest, against twice as many substeps.
    Both would damp a fast oscillation away, so this is not for a plant that `may_ring`.
    """
    rest, u = np.zeros(plant.states), np.random.default_rng(0).standard_normal(plant.actuators)

    @cache
    def reference(substeps: int) -> Floats:
        return Integrator(plant, period_s, substeps, solver).advance(rest, u)

    substeps = 1
    while True:
        integrator = Integrator(plant, period_s, substeps, solver)
        x, finer = integrator.advance(rest, u), reference(2 * substeps)
        size = np.linalg.norm(finer)
        error = float(np.linalg.norm(x - finer) / size) if size else 0.0
        if not error > tolerance or substeps == _MOST_SUBSTEPS:
            return integrator, error
        growth = min((error / tolerance) ** (1 / 3), 8)
        substeps = min(math.ceil(substeps * growth), _MOST_SUBSTEPS)
