"""The Riccati equation of a plant with few actuators and sensors, whose Z has low rank.

The method is RADI (Benner, Bujanović, Kürschner and Saak, Numerische Mathematik 138, 2018).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

from bandlq_design.progress import Progress
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.linalg import factorise

_TOLERANCE = 1e-10
_MOST_STEPS = 400
_SHIFT_SPACE = 24  # the fewest of the latest columns that the next shift is chosen from
_NEARLY_REAL = 0.2  # imaginary over real part: a real shift does as well, for a quarter of the work

_Block: TypeAlias = NDArray[Any]  # real, or complex between the two shifts of a pair
_Solve: TypeAlias = Callable[[_Block], _Block]


@dataclass(frozen=True, eq=False)
class LowRank:
    """Z = factor · factorᵀ, and Eᵀ Z B."""

    factor: Floats
    EZB: Floats
    residual: float
    steps: int


def solve_low_rank(
    E: sp.csr_array, A: sp.csr_array, B: Floats, Ct: Floats, progress: Progress
) -> LowRank:
    """Solve Cᵀ C + Eᵀ Z A + Aᵀ Z E − Eᵀ Z B Bᵀ Z E = 0. The left side stays equal to r rᵀ."""
    Et, At = E.T.tocsr(), A.T.tocsr()
    r, K, weight = Ct.copy(), np.zeros(B.shape), la.norm(Ct.T @ Ct)
    latest, blocks = np.hstack([Ct, factorise(Et)(At @ factorise(Et)(Ct))]), []
    for step in range(1, _MOST_STEPS + 1):
        shift = _next_shift(Et, At, B, K, r, latest)
        shift *= 1.001  # it may be an unstable pole of A, which the loop has mirrored
        try:
            solve = factorise(At + shift * Et)
        except RuntimeError:
            raise DesignError("the low-rank iteration met a pole on the imaginary axis") from None
        r, K, block = _step(Et, B, K, r, shift, solve)
        if shift.imag:
            r, K, second = _step(Et, B, K, r, shift.conjugate(), _conjugate(solve))
            r, K, block = r.real, K.real, np.hstack([block, second])
            block = np.hstack([block.real, block.imag])
        blocks.append(block)
        latest = np.hstack([latest, block])[:, -max(_SHIFT_SPACE, block.shape[1]) :]
        residual = float(np.linalg.norm(r.T @ r) / weight)
        progress(f"Low-rank step {step}, residual {residual:.1e}")
        if residual < _TOLERANCE:
            return LowRank(np.hstack(blocks), K, residual, step)
        if not residual < 1e30:
            break
    raise DesignError(f"the low-rank iteration ended at a residual of {residual:.1e}")


def _step(
    Et: sp.csr_array, B: Floats, K: _Block, r: _Block, shift: complex, solve: _Solve
) -> tuple[_Block, _Block, _Block]:
    """One shift: the new residual factor and gain, and the new columns of Z's factor."""
    root = np.sqrt(-2 * shift.real)
    free, fed = np.hsplit(solve(np.hstack([r, K]).astype(np.result_type(shift))), [r.shape[1]])
    V = root * (free + fed @ np.linalg.solve(np.eye(B.shape[1]) - B.T @ fed, B.T @ free))
    VB = V.conj().T @ B
    lower = np.linalg.cholesky(np.eye(len(VB)) + VB @ VB.conj().T / root**2)
    inverse = np.linalg.inv(lower)
    block = V @ inverse.conj().T
    change = Et @ (block @ inverse)
    return r + root * change, K + change @ VB, block


def _conjugate(solve: _Solve) -> _Solve:
    return lambda b: solve(b.conj()).conj()


def _next_shift(
    Et: sp.csr_array, At: sp.csr_array, B: Floats, K: Floats, r: Floats, latest: Floats
) -> complex:
    """The stable eigenvalue of the remaining equation's Hamiltonian that adds the most to Z."""
    lengths = np.linalg.norm(latest, axis=0)
    U = la.orth(latest[:, lengths > 0] / lengths[lengths > 0])
    E, UB, Ur = (U.T @ (Et @ U)).T, U.T @ B, U.T @ r
    A = (U.T @ (At @ U)).T - UB @ (K.T @ U)
    G, W = UB @ UB.T, Ur @ Ur.T
    sizes = la.norm(W), la.norm(G)  # either can underflow
    balance = np.sqrt(sizes[0]) / np.sqrt(sizes[1]) if all(sizes) else 1.0
    values, vectors = la.eig(
        np.block([[A, balance * G], [W / balance, -A.T]]), la.block_diag(E, E.T)
    )
    usable = np.isfinite(values) & (values.real < 0)
    if not usable.any():
        return -float(la.norm(At @ U) / la.norm(Et @ U))
    x, y = np.vsplit(vectors[:, usable], 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = np.nan_to_num((abs(y) ** 2).sum(axis=0) / abs((y.conj() * (E @ x)).sum(axis=0)))
    shift = complex(values[usable][gains.argmax()])
    return -abs(shift) if abs(shift.imag) < -_NEARLY_REAL * shift.real else shift
