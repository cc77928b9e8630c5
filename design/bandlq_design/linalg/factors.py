"""A sparse LU whose solves with many columns are about ten times as fast as SuperLU's own."""

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import Array, Parts, unsigned
from bandlq_design.kernels.lanes import LANES, zero_rows
from bandlq_design.kernels.triangular import from_lanes, substitute, substitute_lanes, to_lanes
from bandlq_model.arrays import Floats
from bandlq_model.linalg import transposed_lu


class Factors:
    """Of a real matrix. Raises RuntimeError if that is singular."""

    def __init__(self, matrix: sp.sparray) -> None:
        lu = transposed_lu(matrix)
        self._lower, self._upper = _triangle(lu.L), _triangle(lu.U)
        self._rows, self._columns = unsigned(lu.perm_r.copy()), unsigned(lu.perm_c.copy())
        self.entries = int(lu.nnz)

    def solve(self, b: Floats, transposed: bool = False) -> Floats:
        """matrix⁻¹ b or matrix⁻ᵀ b, for a vector or for each column."""
        if transposed:
            enter, first, second, leave = self._rows, self._lower, self._upper, self._columns
        else:
            enter, first, second, leave = self._columns, self._upper, self._lower, self._rows
        if b.ndim == 1:
            x = np.empty(b.size)
            x[enter] = b
            substitute(*first, True, not transposed, x)
            substitute(*second, False, not transposed, x)
            return x[leave]
        b, out, lanes = np.require(b, float, ["C", "W"]), np.empty(b.shape), zero_rows(len(b))
        for column in range(0, b.shape[1], LANES):
            to_lanes(b, column, enter, lanes)
            substitute_lanes(*first, True, not transposed, lanes)
            substitute_lanes(*second, False, not transposed, lanes)
            from_lanes(lanes, leave, column, out)
        return out


def _triangle(factor: sp.csc_array) -> tuple[Parts, Array]:
    """The factor without its diagonal, and the reciprocal of that."""
    columns = np.repeat(np.arange(factor.shape[0], dtype=np.int32), np.diff(factor.indptr))
    on_diagonal = np.flatnonzero(factor.indices == columns)
    inverse = 1 / factor.data[on_diagonal]
    factor.data[on_diagonal] = 0
    factor.eliminate_zeros()
    return (unsigned(factor.indptr), unsigned(factor.indices), factor.data), inverse
