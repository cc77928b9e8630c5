"""Dense answers for small plants: the optimal gain, the cost of any gain, Lyapunov equations."""

import warnings

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_design.dense.lyapunov import stable_lyapunov
from bandlq_design.dense.precision import (
    balanced,
    row_scales,
    symmetric_part,
)
from bandlq_design.dense.riccati import Riccati
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Weights

# Up to here an O(n³) step takes a few seconds at most.
SMALL = 1500
MOST_STATES = 8000


class DenseProblem:
    """x' = A x + B u with E divided out, and the states balanced.

    A cost is the mean over initial states that are independent, and have the given `variance`. The
    methods that take a gain raise DesignError if its loop is not stable.
    """

    def __init__(
        self,
        E: sp.csr_array,
        A: sp.csr_array,
        B: sp.csr_array,
        W: sp.csr_array,
        R: sp.csr_array,
        variance: Floats | float = 1.0,
    ) -> None:
        self._rows = rows = row_scales(E)[:, None]
        *self._E, singular = la.lapack.dgetrf(rows * E.toarray())
        if singular:  # a plant's never is, but a part of it may be
            raise DesignError("E is singular on a patch")
        self.A, self._scale = balanced(la.lu_solve(self._E, rows * A.toarray()))
        self.B = la.lu_solve(self._E, rows * B.toarray()) / self._scale[:, None]
        self.R, self._variance = R.toarray(), variance / self._scale**2
        self.W = symmetric_part(W.toarray()) * np.outer(self._scale, self._scale)

    @staticmethod
    def of(plant: Plant, weights: Weights, variance: Floats | float = 1.0) -> "DenseProblem":
        return DenseProblem(
            plant.E, plant.A, plant.B, plant.C.T @ weights.Q @ plant.C, weights.R, variance
        )

    def cost(self, F: sp.csr_array) -> float:
        """The cost of a stabilising u = −F x, summed over the unit initial states."""
        return self._summed(self._cost_to_go(F))

    def cost_and_greedy_gain(self, F: sp.csr_array) -> tuple[float, Floats]:
        """That cost, and the gain that one step of Newton's method would go to."""
        X = self._cost_to_go(F)
        return self._summed(X), la.cho_solve(la.cho_factor(self.R), self.B.T @ X) / self._scale

    def covariance(self, F: sp.csr_array, discount: float = 0.0) -> Floats:
        """∫ x xᵀ exp(−2 · discount · t) dt of u = −F x, summed over the unit initial states."""
        loop = self.A - self.B @ (F.toarray() * self._scale) - discount * np.eye(len(self.A))
        X = stable_lyapunov(loop.T, np.diag(self._variance))
        return X * np.outer(self._scale, self._scale)

    def optimal_cost(self) -> float:
        return self._summed(self._riccati()[0])

    def optimum(self) -> tuple[Floats, Floats, float]:
        """The optimal F, its Z, and the Riccati equation's residual, relative to all its terms."""
        X, gain, residual = self._riccati()
        ZE = self._rows * la.lu_solve(self._E, X / np.outer(self._scale, self._scale), trans=1)
        Z = self._rows * la.lu_solve(self._E, ZE.T, trans=1)
        return gain / self._scale, symmetric_part(Z), residual

    def _riccati(self) -> tuple[Floats, Floats, float]:
        root = la.cholesky(self.R)
        B = la.solve_triangular(root, self.B.T, trans="T").T
        with np.errstate(all="ignore"):
            X, K, residual = Riccati(self.A, B, self.W).solve()
        return X, la.solve_triangular(root, K), residual

    def _cost_to_go(self, F: sp.csr_array) -> Floats:
        gain = F.toarray() * self._scale
        return stable_lyapunov(self.A - self.B @ gain, self.W + gain.T @ self.R @ gain)

    def _summed(self, X: Floats) -> float:
        return float(X.diagonal() @ self._variance)


def dense_lyapunov(E: sp.csr_array, A: sp.csr_array, W: sp.csr_array) -> Floats:
    """The Z with Eᵀ Z A + Aᵀ Z E + W = 0. If there is none, it has a large residual."""
    factors = la.lu_factor(E.toarray())
    explicit, scale = balanced(la.lu_solve(factors, A.toarray()))
    scales = np.outer(scale, scale)
    try:
        X = stable_lyapunov(explicit, W.toarray() * scales)
    except DesignError:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            X = la.solve_continuous_lyapunov(explicit.T, -W.toarray() * scales)
    ZE = la.lu_solve(factors, X / scales, trans=1, check_finite=False)
    return symmetric_part(la.lu_solve(factors, ZE.T, trans=1, check_finite=False))


def require_dense_size(states: int) -> None:
    if states > MOST_STATES:
        raise InputError(f'method "dense" takes at most {MOST_STATES} states, not {states}.')
