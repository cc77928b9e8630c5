"""Dense algebra in discrete time: holding a plant for a period, and its two matrix equations."""

import math

import numpy as np
import scipy.linalg as la

from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

_SHORT, _TERMS = 0.2, 7  # the norm of A times the first step, and the terms of its series
_MOST_DOUBLINGS = 45
_LITTLE = 2e-4  # of a solution. The next doubling would add about the square of that.
_NEGLIGIBLE = 1e-60  # of the largest entry. Products of smaller ones underflow, which is slow.


def held(A: Floats, B: Floats, W: Floats, period_s: float) -> tuple[Floats, Floats, Floats]:
    """x⁺ = A x + B u + w for x' = A x + B u + w, with u held and w white with the covariance W."""
    size = math.sqrt(la.norm(A, 1) * la.norm(A, np.inf)) * period_s
    halvings = math.ceil(math.log2(max(size / _SHORT, 1)))
    h, identity = period_s / 2**halvings, np.eye(len(A))
    mean = identity + h / _TERMS * A  # of the exponential over the step
    for k in range(_TERMS - 1, 1, -1):
        mean = identity + h / k * (A @ mean)
    A, B, W = identity + h * (A @ mean), h * (mean @ B), h * (mean @ W @ mean.T)
    for _ in range(halvings):
        A, B, W = _flushed(A @ A), B + A @ B, W + A @ W @ A.T
    return A, B, (W + W.T) / 2


def stationary(A: Floats, *loads: Floats) -> list[Floats] | None:
    """X = A X Aᵀ + W for the first load, and P = Aᵀ P A + W for a second. None if A is unstable."""
    sums = [W.copy() for W in loads]
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DOUBLINGS):
            done = True
            for X, step in zip(sums, (A, A.T), strict=False):
                X += (more := step @ X @ step.T)
                done &= _adds_little(more, X)
            if done:
                return sums
            A = _flushed(A @ A)
            if not abs(A.trace()) < 2 * len(A):
                break
    return None


def riccati(A: Floats, B: Floats, R: Floats, Q: Floats) -> Floats:
    """P = Q + Aᵀ P A − Aᵀ P B (R + Bᵀ P B)⁻¹ Bᵀ P A, by doubling (Chu, Fan, Lin and Wang, 2004).

    While the horizon is short, the inputs reach few directions, and those are kept as a factor.
    """
    n, P = len(A), Q
    reach: Floats | None = la.solve_triangular(la.cholesky(R, lower=True), B.T, lower=True).T
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DOUBLINGS):
            if reach is not None:
                seen = P @ reach
                root = la.cholesky(np.eye(reach.shape[1]) + reach.T @ seen, lower=True)
                reach, seen = (la.solve_triangular(root, f.T, lower=True).T for f in (reach, seen))
                closed, G = A - reach @ (seen.T @ A), np.empty(0)
                reach = wider = np.hstack([reach @ root.T, A @ reach])
                if wider.shape[1] > 0.7 * n:
                    reach, G = None, wider @ wider.T
            else:
                factors = la.lu_factor(np.eye(n) + G @ P, check_finite=False)
                closed, spread = (la.lu_solve(factors, each, check_finite=False) for each in (A, G))
                G = G + A @ spread @ A.T
            more = A.T @ (P @ closed)
            A, P = _flushed(A @ closed), P + (more + more.T) / 2
            if not np.isfinite(P).all():
                break
            if _adds_little(more, P):
                return P
    raise DesignError("a mode that is not stable can be neither moved nor seen well enough")


def _adds_little(more: Floats, total: Floats) -> bool:
    size = total.diagonal()
    return bool((abs(more.diagonal()) <= _LITTLE * size + 1e-24 * size.max(initial=0)).all())


def _flushed(A: Floats) -> Floats:
    size = abs(A)
    A[size < _NEGLIGIBLE * size.max(initial=1)] = 0
    return A
