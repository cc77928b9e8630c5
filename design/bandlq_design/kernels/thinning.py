"""Drop the small entries of each row of a sparse matrix."""

import numpy as np
import scipy.sparse as sp
from numba import prange

from bandlq_design.kernels import Array, from_parts, parts, row_starts, threaded

# Entries this close tie. On a symmetric mesh, rounding errors would otherwise choose among them.
TIE = 1e-9


def keep_largest(matrix: sp.csr_array, count: int) -> sp.csr_array:
    """`matrix` with the `count` entries of largest magnitude in each row. Ties go to the first."""
    return _thinned(matrix, min(count, matrix.shape[1]), 0.0)


def drop_faint(matrix: sp.csr_array, ratio: float) -> sp.csr_array:
    """`matrix` without the entries below `ratio` times the largest of their row."""
    return _thinned(matrix, matrix.shape[1], ratio)


def _thinned(matrix: sp.csr_array, most: int, ratio: float) -> sp.csr_array:
    starts, columns, values = parts(matrix)
    keep, counts = np.empty(values.size, bool), np.empty(matrix.shape[0], np.int64)
    _mark(starts, values, most, ratio, keep, counts)
    kept_starts = row_starts(counts)
    kept = kept_starts, np.empty(kept_starts[-1], np.uint32), np.empty(kept_starts[-1])
    _compress(starts, columns, values, keep, *kept)
    return from_parts(*kept, matrix.shape[1])


@threaded
def _mark(
    starts: Array, values: Array, most: int, ratio: float, keep: Array, counts: Array
) -> None:
    for i in prange(starts.size - 1):
        first, end = starts[i], starts[i + 1]
        largest = 0.0
        for a in range(first, end):
            largest = max(largest, abs(values[a]))
        # Bisect for a floor with at most `most` entries above it; those in (low, floor] tie.
        low, floor = ratio * largest, largest
        above = 0
        for a in range(first, end):
            above += abs(values[a]) > low
        if above <= most:
            floor = low
        else:
            above = 0
            while above < most and low < (low + floor) / 2 < floor:
                middle, count = (low + floor) / 2, 0
                for a in range(first, end):
                    count += abs(values[a]) > middle
                if count > most:
                    low = middle
                else:
                    floor, above = middle, count
            least = largest  # of those that stay
            for a in range(first, end):
                if abs(values[a]) > (floor if above == most else low):
                    least = min(least, abs(values[a]))
            low, floor, above = least * (1 - TIE), least * (1 + TIE), 0
            for a in range(first, end):
                above += abs(values[a]) > floor
        for a in range(first, end):
            keep[a] = abs(values[a]) > floor
            if floor > low and above < most and low < abs(values[a]) <= floor:
                keep[a] = True
                above += 1
        counts[i] = above


@threaded
def _compress(
    starts: Array,
    columns: Array,
    values: Array,
    keep: Array,
    kept_starts: Array,
    kept_columns: Array,
    kept_values: Array,
) -> None:
    for i in prange(starts.size - 1):
        a, at = np.uint64(starts[i]), np.uint64(kept_starts[i])
        while at < kept_starts[i + 1]:
            kept_columns[at], kept_values[at] = columns[a], values[a]
            at += np.uint64(keep[a])
            a += np.uint64(1)
