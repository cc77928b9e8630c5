"""Solve with one sparse matrix many times, in linear time where its condition allows."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import parts
from bandlq_design.kernels.vectors import row_products
from bandlq_design.linalg.gmres import Gmres
from bandlq_model.arrays import Floats
from bandlq_model.linalg import factorise

LARGE = 20_000  # rows, above which factors are slower than a few products
WIDE_PATIENCE = 200  # for a closed loop, whose wide band makes its factors huge


def quick_solver(
    matrix: sp.sparray, tolerance: float = 1e-4, patience: int = 40
) -> Callable[[Floats], Floats]:
    """b ↦ matrix⁻¹ b, with a relative residual of `tolerance` or less.

    It factorises the matrix if it is small, or once GMRES has taken over `patience` products.
    """
    if matrix.shape[0] <= LARGE or not matrix.diagonal().all():
        return factorise(matrix)
    return _Iterated(sp.csr_array(matrix), tolerance, patience).solve


class _Iterated:
    def __init__(self, matrix: sp.csr_array, tolerance: float, patience: int) -> None:
        self._matrix, self._inverse_diagonal = matrix, 1 / matrix.diagonal()
        self._parts, self._tolerance, self._patience = parts(matrix), tolerance, patience
        self._gmres: Gmres | None = Gmres(matrix.shape[0])

    def solve(self, b: Floats) -> Floats:
        if b.ndim > 1 and self._gmres is not None:
            return np.column_stack([self.solve(column) for column in b.T.copy()])
        if not b.any():
            return np.zeros(b.shape)
        if self._gmres is not None:
            x, left, products = self._gmres.solve(
                self._apply, b, self._inverse_diagonal, self._tolerance
            )
            if left <= self._tolerance and products <= self._patience:
                return x
            self._gmres = None
        return self._factors(b)

    def _apply(self, x: Floats, out: Floats) -> Floats:
        row_products(self._parts, x, out)
        return out

    @cached_property
    def _factors(self) -> Callable[[Floats], Floats]:
        return factorise(self._matrix)
