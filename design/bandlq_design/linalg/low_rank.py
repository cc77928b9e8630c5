"""The Riccati equation of a plant with few actuators and sensors, whose Z has low rank.

The method is RADI (Benner, Bujanović, Kürschner and Saak, Numerische Mathematik 138, 2018).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

from bandlq_design.linalg.factors import Factors
from bandlq_design.progress import Progress, silent
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.linalg import factorise
from bandlq_model.plant.weights import Weights

_MOST_STEPS = 400
_ROUNDING = 1e-13  # of a weight with a unit diagonal
# The next shift is chosen from the latest columns, of which each step adds a few random mixes.
_SHIFT_SPACE, _MIXES = 24, 4
_NEARLY_REAL = 1.2  # imaginary over real part: real shifts do as well, for a tenth of the work

_Block: TypeAlias = NDArray[Any]  # real, or complex between the two shifts of a pair
_Solve: TypeAlias = Callable[[_Block], _Block]


@dataclass(frozen=True, eq=False)
class LowRank:
    """The optimal gain, the diagonal of Eᵀ Z E, and if wanted the columns of a factor of Z."""

    _per_input: sp.csr_array
    _K: Floats
    diagonal: Floats
    blocks: list[Floats]
    residual: float

    @cached_property
    def F(self) -> Floats:
        return np.asarray(self._per_input @ self._K.T)


def solve_low_rank(
    E: sp.csr_array,
    A: sp.csr_array,
    B: sp.csr_array,
    C: sp.csr_array,
    weights: Weights,
    enough: Callable[[LowRank], bool],
    *,
    with_factor: bool,
    progress: Progress = silent,
    most_steps: int = _MOST_STEPS,
) -> LowRank:
    """Solve Cᵀ Q C + Eᵀ Z A + Aᵀ Z E − Eᵀ Z B R⁻¹ Bᵀ Z E = 0. The left side stays equal to r rᵀ."""
    Et, At, r = E.T.tocsr(), A.T.tocsr(), (root_of(weights.Q) @ C).T.toarray(order="C")
    per_input = sp.csr_array(la.inv(root_of(weights.R).toarray()))
    Bt, K, weight = sp.csr_array((B @ per_input).T), np.zeros(B.shape), np.vdot(r, r)
    mix = np.random.default_rng(0).standard_normal((r.shape[1], min(r.shape[1], _MIXES)))
    solve_E, diagonal = factorise(Et), np.zeros(len(r))
    latest, blocks = np.hstack([r @ mix, solve_E(At @ solve_E(r @ mix))]), []
    for step in range(1, most_steps + 1):
        shift = _next_shift(Et, At, Bt, K, r, latest)
        shift *= 1.001  # it may be an unstable pole of A, which the loop has mirrored
        try:
            shifted = At + shift * Et
            solve: _Solve = factorise(shifted) if shift.imag else Factors(shifted).solve
            for each in (solve, _conjugate(solve)) if shift.imag else (solve,):
                V, VB, root = _direction(Bt, K, r, shift, each)
                change = (EV := Et @ V) @ (root.conj().T @ root)
                r, K = r + change, K + change @ VB
                diagonal += np.einsum("ij,ij->i", change, EV.conj()).real
                blocks += _real_parts(V @ root.conj().T) if with_factor else []
        except (RuntimeError, np.linalg.LinAlgError):
            raise DesignError("the low-rank iteration met a pole on the imaginary axis") from None
        r, K = r.real, K.real
        latest = np.hstack([latest, *_real_parts(V @ mix)])[:, -_SHIFT_SPACE:]
        residual = float(np.vdot(r, r) / weight)
        progress(f"Low-rank step {step}, residual {residual:.1e}")
        if enough(found := LowRank(per_input, K, diagonal, blocks, residual)):
            return found
        if not residual < 1e30:
            break
    raise DesignError(f"the low-rank iteration ended at a residual of {residual:.1e}")


def root_of(weight: sp.csr_array) -> sp.csr_array:
    """As few rows S as give Sᵀ S = weight, for a positive semidefinite weight in any units."""
    sizes = weight.diagonal() ** 0.5
    root = sp.diags_array(sizes, format="csr")[weighted := sizes > 0]
    if weight.nnz == root.nnz:
        return root
    shares = weight[weighted][:, weighted].toarray() / np.outer(root.data, root.data)
    upper, pivots, rank, _ = la.lapack.dpstrf(shares, _ROUNDING)
    return sp.csr_array(np.triu(upper[:rank])) @ root[pivots - 1]


def _direction(
    Bt: sp.csr_array, K: _Block, r: _Block, shift: complex, solve: _Solve
) -> tuple[_Block, _Block, _Block]:
    """V, Vᴴ B and a triangle T, such that one shift adds V Tᴴ T Vᴴ to Z."""
    V = solve(r)
    if K.any():
        fed = solve(K)
        V += fed @ np.linalg.solve(np.eye(K.shape[1]) - Bt @ fed, Bt @ V)
    VB = (Bt @ V).conj().T
    lower = np.linalg.cholesky(np.eye(len(VB)) + VB @ VB.conj().T)
    (invert,) = la.get_lapack_funcs(["trtri"], [lower])
    return V, VB, np.sqrt(-2 * shift.real) * invert(lower, lower=True)[0]


def _real_parts(block: _Block) -> list[Floats]:
    return [block.real, block.imag] if np.iscomplexobj(block) else [block]


def _conjugate(solve: _Solve) -> _Solve:
    return lambda b: solve(b.conj()).conj()


def _next_shift(
    Et: sp.csr_array, At: sp.csr_array, Bt: sp.csr_array, K: Floats, r: Floats, latest: Floats
) -> complex:
    """The stable eigenvalue of the remaining equation's Hamiltonian that adds the most to Z."""
    lengths = np.linalg.norm(latest, axis=0)
    U = la.orth(latest[:, lengths > 0] / lengths[lengths > 0])
    E, UB, Ur = (U.T @ (Et @ U)).T, (Bt @ U).T, U.T @ r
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
