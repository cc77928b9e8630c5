"""Products of a sparse matrix with one vector, four rows at a time.

A mesh's rows are short and of uneven length, so a loop over each would mostly wait: on its own sum,
and on the branch that ends it. Here four rows are interleaved, and padded to the longest of them.
"""

import numpy as np
import scipy.sparse as sp
from numba import prange

from bandlq_design.kernels import Array, Parts, row_starts, threaded, writable_parts

_ONE, _TWO, _THREE = np.arange(1, 4, dtype=np.uint64)


def sliced(matrix: sp.csr_array, dtype: type = np.float64) -> Parts:
    """The start of each slice, and the columns and values, with a row of four for each entry."""
    lengths = np.diff(matrix.indptr)
    starts = row_starts(
        np.append(lengths, np.zeros(-lengths.size % 4, int)).reshape(-1, 4).max(axis=1)
    )
    columns, values = np.zeros((starts[-1], 4), np.uint32), np.zeros((starts[-1], 4))
    _interleave(writable_parts(matrix), starts, columns, values)
    return starts, columns, values.astype(dtype, copy=False)


def sliced_product(matrix: Parts, x: Array, rows: int) -> Array:
    out = np.empty(4 * (matrix[0].size - 1))
    _product(matrix, x, out)
    return out[:rows]


@threaded
def _interleave(matrix: Parts, starts: Array, columns: Array, values: Array) -> None:
    old_starts, old_columns, old_values = matrix
    for i in prange(old_starts.size - 1):
        for k in range(old_starts[i + 1] - old_starts[i]):
            columns[starts[i // 4] + k, i % 4] = old_columns[old_starts[i] + k]
            values[starts[i // 4] + k, i % 4] = old_values[old_starts[i] + k]


@threaded
def _product(matrix: Parts, x: Array, out: Array) -> None:
    starts, columns, values = matrix
    for piece in prange(starts.size - 1):
        a = b = c = d = 0.0
        for at in range(starts[piece], starts[piece + 1]):
            a += values[at, 0] * x[columns[at, 0]]
            b += values[at, 1] * x[columns[at, 1]]
            c += values[at, 2] * x[columns[at, 2]]
            d += values[at, 3] * x[columns[at, 3]]
        i = np.uint64(4 * piece)
        out[i], out[i + _ONE], out[i + _TWO], out[i + _THREE] = a, b, c, d


@threaded
def chebyshev(matrix: Parts, scale: Array, b: Array, spread: float, steps: int) -> Array:
    """Nearly the x with x = matrix · x + scale · b, for eigenvalues of at most `spread` in size."""
    starts, columns, values = matrix
    size = 4 * (starts.size - 1)
    right, x, old, weight = np.empty(size), np.empty(size), np.empty(size), 2.0
    for j in prange(size):
        right[j] = x[j] = scale[j] * b[j] if j < b.size else 0.0
        old[j] = 0.0
    for _ in range(steps - 1):
        weight = 1 / (1 - weight * spread**2 / 4)
        for piece in prange(starts.size - 1):
            i = np.uint64(4 * piece)
            p, q, r, s = right[i], right[i + _ONE], right[i + _TWO], right[i + _THREE]
            for at in range(starts[piece], starts[piece + 1]):
                p += values[at, 0] * x[columns[at, 0]]
                q += values[at, 1] * x[columns[at, 1]]
                r += values[at, 2] * x[columns[at, 2]]
                s += values[at, 3] * x[columns[at, 3]]
            old[i] += weight * (p - old[i])
            old[i + _ONE] += weight * (q - old[i + _ONE])
            old[i + _TWO] += weight * (r - old[i + _TWO])
            old[i + _THREE] += weight * (s - old[i + _THREE])
        x, old = old, x
    return x[: b.size]
