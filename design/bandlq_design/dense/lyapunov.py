"""The dense Lyapunov equation of a stable loop. A Schur form decides where doubling cannot."""

import math
from collections.abc import Callable
from operator import itemgetter

import numpy as np
import scipy.linalg as la

from bandlq_design.dense.doubling import UNSTABLE, doubling
from bandlq_design.dense.precision import (
    CONVERGED,
    EPSILON,
    TRUSTED,
    balanced,
    precise_residual,
    ratio,
    symmetric_part,
)
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

_BLOCK = 64  # LAPACK's triangular Sylvester solver is slow beyond this size
_USABLE = 1e-4  # a relative error


class SchurForm:
    """Of a stable A, balanced from the given scale on. DesignError if A is not stable."""

    def __init__(self, A: Floats, scale: Floats) -> None:
        A = A * scale / scale[:, None]
        if not np.isfinite(A).all():
            raise DesignError(UNSTABLE)
        A, balance = balanced(A)
        self._scales = np.outer(scale * balance, scale * balance)
        self._T, self._U = la.schur(A)
        rates = -self._T.diagonal()
        if not rates.min() > 0 or _stable_only_by_rounding(A, rates.min()):
            raise DesignError(UNSTABLE)
        self.decay = float(np.log(rates).sum())

    def lyapunov(self, H: Floats) -> Floats:
        """The X with Aᵀ X + X A + H = 0 (Bartels and Stewart, 1972)."""
        T, U = self._T, self._U
        return (
            symmetric_part(U @ _sylvester(T, T, -U.T @ (H * self._scales) @ U) @ U.T) / self._scales
        )


def _stable_only_by_rounding(A: Floats, least_rate: float) -> bool:
    """Whether a pole could reach the axis through a rounding error in each entry of A."""
    doubtful = 100 * EPSILON * np.linalg.norm(A, 1)
    if least_rate > doubtful:
        return False
    poles, left, right = la.eig(A, left=True)
    w, v = left[:, poles.real > -2 * doubtful].conj(), right[:, poles.real > -2 * doubtful]
    overlap = (w * v).sum(axis=0)
    rates = -((w * (A @ v)).sum(axis=0) * overlap.conj()).real
    reach = 2 * EPSILON * (abs(w) * (abs(A) @ abs(v))).sum(axis=0) * abs(overlap)
    return not (rates > reach).all()


def _sylvester(S: Floats, T: Floats, H: Floats) -> Floats:
    """The X with Sᵀ X + X T = H, for real Schur forms S and T, by halves."""
    if len(S) < len(T):
        return _sylvester(T, S, H.T).T
    half = len(S) // 2
    half += bool(half and S[half, half - 1])  # a complex pair stays together
    if len(S) <= _BLOCK:
        X, scale, perturbed = la.lapack.dtrsyl(S, T, H, trana="T")
        # LAPACK moves poles that are slow beside the others. Halving parts them from those.
        if not (perturbed and 0 < half < len(S)):
            return np.asarray(X / scale)
    upper = _sylvester(S[:half, :half], T, H[:half])
    return np.vstack([upper, _sylvester(S[half:, half:], T, H[half:] - S[:half, half:].T @ upper)])


def stable_lyapunov(A: Floats, H: Floats) -> Floats:
    """The X with Aᵀ X + X A + H = 0. DesignError if A is not stable, or rounding swamps X."""
    if not np.isfinite(A).all():
        raise DesignError(UNSTABLE)
    A, scale = balanced(A)
    scales = np.outer(scale, scale)
    H = H * scales
    X, sensitivity = doubling(A, None, H)
    if X is not None and EPSILON * sensitivity <= TRUSTED:
        return X / scales
    form = SchurForm(A, np.ones(len(A)))
    found = [_refined(A, H, form.lyapunov(H), form.lyapunov)]
    # The Schur form of a stiff structure blurs the damping of its slow modes. Doubling does not.
    if X is not None and found[0][0] > TRUSTED:
        found.append(_refined(A, H, X, lambda residual: doubling(A, None, residual)[0]))
    error, X = min(found, key=itemgetter(0))
    if error > _USABLE:
        raise DesignError("the loop's cost is lost in rounding")
    return X / scales


def _refined(
    A: Floats, H: Floats, X: Floats, solve: Callable[[Floats], Floats | None]
) -> tuple[float, Floats]:
    """The relative error that is left, and X after corrections from its residual."""
    before = math.inf
    for _ in range(8):
        if (step := solve(precise_residual(A, X, H))) is None:
            break
        if not CONVERGED < (error := ratio(step, X)) < before:
            return (error if math.isfinite(error) else math.inf), X
        X, before = X + step, error
    return before, X
