"""Scalings without rounding, and sums and products with extra digits."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_model.arrays import Floats

EPSILON, TINY = float(np.finfo(float).eps), float(np.finfo(float).tiny)
TRUSTED, CONVERGED = 1e-7, 1e-11  # relative errors: what needs no refinement, and where that ends


def precise_residual(A: Floats, X: Floats, *others: Floats) -> Floats:
    """Aᵀ X + X A plus the other terms, added with compensation (Ogita, Rump and Oishi, 2005)."""
    (total, rest), lost = split_product(X, A), np.zeros_like(X)
    for term in (total.T, rest + rest.T, *others):
        total, rounding = two_sum(total, term)
        lost += rounding
    return total + lost


def two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """a + b, and exactly what its rounding lost."""
    total = a + b
    b_taken = total - a
    return total, (a - (total - b_taken)) + (b - b_taken)


def split_product(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """left @ right as the exact product of their leading bits, and a rest a million times less."""
    bits = (53 - len(right).bit_length()) // 2

    def leading(M: Floats, axis: int) -> Floats:
        unit = np.frexp(abs(M).max(axis=axis, keepdims=True, initial=0))[1] - bits
        return np.asarray(np.ldexp(np.rint(np.ldexp(M, -unit)), unit))

    a, b = leading(left, 1), leading(right, 0)
    return a @ b, a @ (right - b) + (left - a) @ right


def row_scales(E: sp.csr_array) -> Floats:
    """Factors on the rows of E with which its pivots hardly depend on the units (Sinkhorn)."""
    sizes, rows = abs(E), np.ones(E.shape[0])
    transposed = sizes.T
    for _ in range(10):
        rows = _reciprocal(sizes @ _reciprocal(transposed @ rows))
    return power_of_two(rows)


def _reciprocal(values: Floats) -> Floats:
    return 1 / np.where(values > 0, values, 1.0)


def balanced(A: Floats) -> tuple[Floats, Floats]:
    """D⁻¹ A D with rows and columns of like size, and the diagonal of D."""
    result, _, _, scale, _ = la.lapack.dgebal(A, scale=True)
    return result, scale


def unit_diagonal_scale(X: Floats) -> Floats:
    diagonal = abs(X.diagonal())
    return power_of_two(np.sqrt(_reciprocal(np.maximum(diagonal, EPSILON * diagonal.max()))))


def power_of_two(values: Floats) -> Floats:
    """Nearby factors that scale without rounding."""
    return np.asarray(np.exp2(np.rint(np.log2(values))))


def ratio(part: Floats, whole: Floats) -> float:
    return float(abs(part).max(initial=0) / (abs(whole).max(initial=0) + TINY))


def symmetric_part(X: Floats) -> Floats:
    return (X + X.T) / 2
