"""The dense Riccati equation.

Doubling solves most equations quickly. Where its own course does not vouch for the answer, Schur
forms decide on stability, and the answer is refined on a residual of higher precision.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from bandlq_design.dense.doubling import doubling
from bandlq_design.dense.lyapunov import SchurForm
from bandlq_design.dense.precision import (
    CONVERGED,
    EPSILON,
    TINY,
    TRUSTED,
    balanced,
    power_of_two,
    precise_residual,
    ratio,
    split_product,
    symmetric_part,
    two_sum,
    unit_diagonal_scale,
)
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

_MOST_FOR_SCHUR, _MOST_FOR_QZ = 1500, 300  # states
_TOLERABLE = 1e-5  # a relative error that is still an answer
_MOST_NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False)
class Riccati:
    """Aᵀ X + X A − Kᵀ K + W = 0, with the gain K = Bᵀ X."""

    A: Floats
    B: Floats
    W: Floats

    def solve(self) -> tuple[Floats, Floats, float]:
        """The stabilising X, its K, and the relative residual."""
        scale = self._symplectic_scale()
        equation = self._scaled(scale)
        X, K, residual = equation._solve_as_scaled()
        return X / np.outer(scale, scale), K / scale, residual

    def _solve_as_scaled(self) -> tuple[Floats, Floats, float]:
        doubled, sensitivity = doubling(self.A, self.B @ self.B.T, self.W)
        if doubled is not None:
            K = self.B.T @ doubled
            residual = self._relative_residual(doubled, K)
            cancellation = ratio(abs(self.B.T) @ abs(doubled).sum(axis=1), abs(K).sum(axis=1))
            if max(residual, EPSILON) * sensitivity * max(cancellation, 1) < TRUSTED:
                return doubled, K, residual
        error, best = math.inf, None
        for start in self._starts(doubled):
            for X, K, uncertainty in self._newton(start):
                if uncertainty < error:
                    error, best = uncertainty, (X, K)
            if error < TRUSTED:
                break
        if best is None or error > _TOLERABLE:
            raise DesignError(
                "the dense solver found no stabilising solution that it could confirm. The Riccati "
                "equation has none, or is too ill-conditioned for double precision"
            )
        return *best, self._relative_residual(*best)

    def _starts(self, doubled: Floats | None) -> Iterator[Floats]:
        """Approximate solutions, the cheapest first. Any whose gain stabilises will do."""
        n, G = len(self.A), self.B @ self.B.T
        if doubled is not None:
            yield doubled
        scale = np.ones(n)
        for _ in range(3 if n <= _MOST_FOR_SCHUR else 0):
            with suppress(np.linalg.LinAlgError, ValueError):
                yield (X := self._scaled(scale)._by_schur_vectors() / np.outer(scale, scale))
                scale = unit_diagonal_scale(X)
            if (scale == 1).all():
                break
        # A weight on every state reveals the modes that W misses, and moves poles off the axis.
        size = max(np.linalg.norm(each, 1) for each in (self.A, G, self.W))
        for share in (1e-8, 1.0):
            if (heavier := doubling(self.A, G, self.W + share * size * np.eye(n))[0]) is not None:
                yield heavier
        for balance in (False, True) if n <= _MOST_FOR_QZ else ():
            with suppress(np.linalg.LinAlgError, ValueError):  # this never forms B Bᵀ
                R = np.eye(self.B.shape[1])
                yield la.solve_continuous_are(self.A, self.B, self.W, R, balanced=balance)

    def _by_schur_vectors(self) -> Floats:
        """X from the Hamiltonian's stable invariant subspace (Laub, 1979)."""
        n = len(self.A)
        U = la.schur(np.block([[self.A, -self.B @ self.B.T], [-self.W, -self.A.T]]), sort="lhp")[1]
        return symmetric_part(np.linalg.solve(U[:n, :n].T, U[n:, :n].T))

    def _newton(self, X: Floats) -> Iterator[tuple[Floats, Floats, float]]:
        """Those of Newton's iterates (Kleinman, 1968) that are stable and whose poles have settled.

        Each comes with its K, and with the relative size of the next step, which is its error.
        Where the limit has a pole on the axis, the steps shrink too, but each halves that pole.
        """
        decay, before, stalls = math.inf, math.inf, 0
        for _ in range(_MOST_NEWTON_STEPS):
            K, K_rest = two_sum(*split_product(self.B.T, X))
            effort, rest = split_product(K.T, K)
            residual = precise_residual(
                self.A, X, self.W, -effort, -rest - 2 * symmetric_part(K.T @ K_rest)
            )
            try:
                loop = SchurForm(self.A - self.B @ K, unit_diagonal_scale(X))
            except DesignError:
                return
            step = loop.lyapunov(residual)
            error = max(ratio(step, X), ratio(self.B.T @ step, K))
            if abs(loop.decay - decay) < 0.2:
                yield X, K, error
                stalls += error > 0.9 * before
                if error < CONVERGED or stalls > (0 if error < TRUSTED else 5):
                    return
            X, decay, before = X + step, loop.decay, error

    def _relative_residual(self, X: Floats, K: Floats) -> float:
        """The largest entry, in the units in which each state's terms add up to 1."""
        XA, effort = X @ self.A, K.T @ K
        terms = 2 * abs(X * self.A).sum(axis=0) + effort.diagonal() + abs(self.W.diagonal())
        roots = np.sqrt(terms + EPSILON * terms.max() + TINY)
        return float(abs((XA + XA.T + self.W - effort) / np.outer(roots, roots)).max())

    def _symplectic_scale(self) -> Floats:
        """The scale of the states that best balances the Hamiltonian (Benner, 2001)."""
        hamiltonian = np.block([[self.A, self.B @ self.B.T], [self.W, self.A.T]])
        np.fill_diagonal(hamiltonian, 0)
        states, costates = np.split(balanced(hamiltonian)[1], 2)
        return power_of_two(np.sqrt(states / costates))

    def _scaled(self, scale: Floats) -> "Riccati":
        column = scale[:, None]
        return Riccati(self.A * scale / column, self.B / column, self.W * scale * column)
