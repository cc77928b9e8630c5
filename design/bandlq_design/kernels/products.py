"""Sparse products whose pattern is found once and filled many times."""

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
    with_values,
)


def product_pattern(left: sp.csr_array, right: sp.csr_array, most: float = np.inf) -> sp.csr_array:
    """The entries that left @ right can have, as a Boolean matrix with unsorted rows.

    Raises MemoryError, before taking the memory, if there are over `most`.
    """
    factors = *parts(left)[:2], *parts(right)[:2], right.shape[1], threads()
    counts = np.empty(left.shape[0], np.uint32)
    _union_of_rows(*factors, counts, np.empty(0, np.uint32), False)
    if counts.sum() > most:
        raise MemoryError(f"a sparse matrix would have more than {most:.0e} entries")
    starts = row_starts(counts)
    columns = np.empty(starts[-1], np.uint32)
    _union_of_rows(*factors, starts, columns, True)
    return from_parts(starts, columns, np.ones(columns.size, bool), right.shape[1])


def masked_product(
    left: sp.csr_array, right: sp.csr_array, mask: sp.csr_array, out: Array | None = None
) -> sp.csr_array:
    """The entries of left @ right that lie on the pattern of `mask`, in its storage order."""
    starts, columns, _ = parts(mask)
    values = np.empty(columns.size) if out is None else out
    _masked_product(parts(left), parts(right), starts, columns, mask.shape[1], threads(), values)
    return with_values(mask, values)


@threaded
def _union_of_rows(
    left_starts: Array,
    left_columns: Array,
    right_starts: Array,
    right_columns: Array,
    width: int,
    shares: int,
    starts: Array,
    columns: Array,
    fill: bool,
) -> None:
    """Write each row's length into `starts`, or with `fill` its columns into `columns`."""
    rows = left_starts.size - 1
    for share in prange(shares):
        seen_in = np.empty(width, np.int32)
        found = np.empty(width + 1, np.uint32)
        for j in range(width):
            seen_in[j] = -1
        for i in range(share * rows // shares, (share + 1) * rows // shares):
            count = np.uint64(0)
            for a in range(left_starts[i], left_starts[i + 1]):
                k = left_columns[a]
                for b in range(right_starts[k], right_starts[k + 1]):
                    column = right_columns[b]
                    found[count] = column  # kept only if new; a branch here would be mispredicted
                    count += np.uint64(seen_in[column] != i)
                    seen_in[column] = i
            if fill:
                for c in range(count):
                    columns[starts[i] + c] = found[c]
            else:
                starts[i] = count


@threaded
def _masked_product(
    left: Parts, right: Parts, starts: Array, columns: Array, width: int, shares: int, out: Array
) -> None:
    left_starts, left_columns, left_values = left
    right_starts, right_columns, right_values = right
    rows = starts.size - 1
    for share in prange(shares):
        row = np.empty(width)
        for j in range(width):
            row[j] = 0.0
        for i in range(share * rows // shares, (share + 1) * rows // shares):
            for c in range(starts[i], starts[i + 1]):
                row[columns[c]] = 0.0  # entries off the mask gather sums that are never read
            for a in range(left_starts[i], left_starts[i + 1]):
                k, factor = left_columns[a], left_values[a]
                for b in range(right_starts[k], right_starts[k + 1]):
                    row[right_columns[b]] += factor * right_values[b]
            for c in range(starts[i], starts[i + 1]):
                out[c] = row[columns[c]]
