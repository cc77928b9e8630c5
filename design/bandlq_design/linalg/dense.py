"""Dense answers for small plants: the optimal gain, the cost of any gain, Lyapunov equations."""

import warnings
from contextlib import suppress

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Weights

# Up to here an O(n³) step takes a few seconds at most.
SMALL = 1500
MOST_STATES = 8000
_NO_SOLUTION = (
    "no stabilising solution was found. Some unstable or undamped mode is out of reach of every "
    "actuator, or unseen by every weighted sensor"
)


class DenseProblem:
    """x' = A x + B u with E divided out, and the states balanced.

    A cost is the mean over initial states that are independent, and have the given `variance`.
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
        *self._E, singular = la.lapack.dgetrf(E.toarray())
        if singular:  # a plant's never is, but a part of it may be
            raise DesignError("E is singular on a patch")
        explicit = la.lu_solve(self._E, A.toarray())
        self.A, (self._scale, _) = la.matrix_balance(explicit, permute=False, separate=True)
        self.B = la.lu_solve(self._E, B.toarray()) / self._scale[:, None]
        self.R, self._variance = R.toarray(), variance / self._scale**2
        self.W = W.toarray() * np.outer(self._scale, self._scale)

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
        return self._summed(X), np.linalg.solve(self.R, self.B.T @ X) / self._scale

    def covariance(self, F: sp.csr_array, discount: float = 0.0) -> Floats:
        """∫ x xᵀ exp(−2 · discount · t) dt of u = −F x, summed over the unit initial states."""
        loop = self.A - self.B @ (F.toarray() * self._scale) - discount * np.eye(len(self.A))
        return _doubling(loop.T, None, np.diag(self._variance)) * np.outer(self._scale, self._scale)

    def optimal_cost(self) -> float:
        return self._summed(self._riccati()[0])

    def optimum(self) -> tuple[Floats, Floats, float]:
        """The optimal F, its Z, and the relative residual of the Riccati equation."""
        X, gain, residual = self._riccati()
        ZE = la.lu_solve(self._E, X / np.outer(self._scale, self._scale), trans=1)
        Z = la.lu_solve(self._E, ZE.T, trans=1)
        return gain / self._scale, (Z + Z.T) / 2, residual

    def _riccati(self) -> tuple[Floats, Floats, float]:
        RB = la.cho_solve(la.cho_factor(self.R), self.B.T)
        X = _doubling(self.A, self.B @ RB, self.W)
        gain, XA = RB @ X, X @ self.A
        effort = gain.T @ self.R @ gain
        residual = la.norm(XA + XA.T + self.W - effort) / (la.norm(self.W) + la.norm(effort))
        if not residual < 1e-4:
            raise DesignError(f"{_NO_SOLUTION}, or nearly so (the residual is {residual:.1e})")
        return X, gain, float(residual)

    def _cost_to_go(self, F: sp.csr_array) -> Floats:
        gain = F.toarray() * self._scale
        return _doubling(self.A - self.B @ gain, None, self.W + gain.T @ self.R @ gain)

    def _summed(self, X: Floats) -> float:
        return float(X.diagonal() @ self._variance)


def dense_lyapunov(E: sp.csr_array, A: sp.csr_array, W: sp.csr_array) -> Floats:
    """The Z with Eᵀ Z A + Aᵀ Z E + W = 0. If there is none, it has a large residual."""
    factors = la.lu_factor(E.toarray())
    explicit = la.lu_solve(factors, A.toarray())
    explicit, (scale, _) = la.matrix_balance(explicit, permute=False, separate=True)
    scales = np.outer(scale, scale)
    try:
        X = _doubling(explicit, None, W.toarray() * scales)
    except DesignError:  # not stable, which only the slower method of Bartels and Stewart allows
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            X = la.solve_continuous_lyapunov(explicit.T, -W.toarray() * scales)
    ZE = la.lu_solve(factors, X / scales, trans=1, check_finite=False)
    Z = la.lu_solve(factors, ZE.T, trans=1, check_finite=False)
    return (Z + Z.T) / 2


def require_dense_size(states: int) -> None:
    if states > MOST_STATES:
        raise InputError(f'method "dense" takes at most {MOST_STATES} states, not {states}.')


def _doubling(A: Floats, G: Floats | None, H: Floats) -> Floats:
    """Solve Aᵀ X + X A − X G X + H = 0 by structure-preserving doubling (Chu, Fan and Lin, 2005).

    Without G this is the Lyapunov equation, and the method is Smith's.
    """
    identity = np.eye(len(A))
    poles = A if G is None else np.block([[A, G], [H, -A.T]])
    # Near the geometric mean of the closed loop's poles, but not on an unstable pole of A.
    shift = 1.13 * np.exp(np.linalg.slogdet(poles)[1] / len(poles))
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(A - shift * identity)
        HA = H @ inverse
        if G is None:
            V = inverse
        else:
            V = np.linalg.inv(A - shift * identity + G @ HA.T)
            G = 2 * shift * V @ G @ inverse.T
        A, H = identity + 2 * shift * V, 2 * shift * V.T @ HA
        for _ in range(60):
            if G is None:
                WA = A
            else:
                WA, WG = np.hsplit(np.linalg.solve(identity + G @ H, np.hstack([A, G])), 2)
                G = G + A @ WG @ A.T
            H, A = H + A.T @ H @ WA, A @ WA
            size = np.linalg.norm(A, 1)
            if size < 1e-7:  # what is left of H goes with its square
                return (H + H.T) / 2
            if not size < 1e100:
                break
    raise DesignError(_NO_SOLUTION)
