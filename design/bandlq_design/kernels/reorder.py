"""Permute and transpose large sparse matrices, which scipy does on one thread."""

import numpy as np
import scipy.sparse as sp
from numba import prange

from bandlq_design.kernels import (
    Array,
    Parts,
    from_parts,
    parts,
    row_starts,
    threaded,
    threads,
    writable_parts,
)

_WORTH_THREADS = 200_000  # entries
_MOST_SHARES = 8  # each keeps a count for every column


def permuted(
    matrix: sp.csr_array, rows: Array, row_scale: Array, place: Array, column_scale: Array
) -> sp.csr_array:
    """Row i is the old row rows[i], and the old column j is at place[j]. Rows are not sorted.

    The scales are given in the new order.
    """
    starts = row_starts(np.diff(matrix.indptr)[rows])
    out = starts, np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    old = writable_parts(matrix if matrix.dtype == float else matrix.astype(float))
    _permute(old, rows.astype(np.uint32), row_scale, place.astype(np.uint32), column_scale, *out)
    return from_parts(*out, matrix.shape[1])


def transposed(matrix: sp.csr_array) -> sp.csr_array:
    """The transpose, with sorted rows."""
    shares = min(threads(), _MOST_SHARES)
    if shares == 1 or matrix.nnz < _WORTH_THREADS:
        return matrix.T.tocsr()
    old, counts = parts(matrix), np.zeros((shares, matrix.shape[1]), np.uint32)
    columns, values = np.empty(matrix.nnz, np.uint32), np.empty_like(matrix.data)
    _scatter(old, counts, columns, values, False)
    starts = row_starts(counts.sum(axis=0))
    _scatter(old, starts[:-1] + counts.cumsum(0, np.uint32) - counts, columns, values, True)
    return from_parts(starts, columns, values, matrix.shape[0])


@threaded
def _permute(
    old: Parts,
    rows: Array,
    row_scale: Array,
    place: Array,
    column_scale: Array,
    starts: Array,
    columns: Array,
    values: Array,
) -> None:
    old_starts, old_columns, old_values = old
    for i in prange(rows.size):
        at = np.uint64(starts[i])
        for entry in range(old_starts[rows[i]], old_starts[rows[i] + 1]):
            j = place[old_columns[entry]]
            columns[at], values[at] = j, old_values[entry] * row_scale[i] * column_scale[j]
            at += np.uint64(1)


@threaded
def _scatter(old: Parts, places: Array, columns: Array, values: Array, fill: bool) -> None:
    """Advance each share's place in each new row, and with `fill` write the entry there."""
    starts, old_columns, old_values = old
    rows, shares = starts.size - 1, places.shape[0]
    for share in prange(shares):
        for i in range(share * rows // shares, (share + 1) * rows // shares):
            for entry in range(starts[i], starts[i + 1]):
                at = places[share, old_columns[entry]]
                places[share, old_columns[entry]] = at + 1
                if fill:
                    columns[at], values[at] = i, old_values[entry]
