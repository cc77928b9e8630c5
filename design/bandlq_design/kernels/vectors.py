"""Operations on long vectors that numpy would do on one thread, or in several passes."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numba import prange

from bandlq_design.kernels import Array, Parts, reassociated, threaded, writable_parts
from bandlq_design.kernels.lanes import add_scaled, load_four, store
from bandlq_design.kernels.slices import sliced, sliced_product

_PIECE = 2048  # entries, which stay in the first-level cache
_FEW_COLUMNS = 16
_FULL, _FULL_FROM = 0.2, 1000  # the share and the count of entries at which dense is quicker


@threaded
def gather(values: Array, index: Array, out: Array) -> None:
    """out = values[index]."""
    for i in prange(index.size):
        out[i] = values[index[i]]


@threaded
def gather_sum(values: Array, first: Array, second: Array, out: Array) -> None:
    """out = values[first] + values[second]."""
    for i in prange(first.size):
        out[i] = values[first[i]] + values[second[i]]


@threaded
def symmetric_outer(
    a: Array, b: Array, starts: Array, columns: Array, pair: Array, out: Array
) -> None:
    """out = a bᵀ + b aᵀ, packed on a pattern."""
    for i in prange(a.size):
        for entry in range(starts[i], starts[i + 1]):
            j = columns[entry]
            if j >= i:
                out[pair[entry]] = a[i] * b[j] + b[i] * a[j]


@threaded
def multiply(a: Array, b: Array, factor: float, out: Array) -> None:
    """out = factor · a · b."""
    for i in prange(a.size):
        out[i] = factor * a[i] * b[i]


@threaded
def _block_products(matrix: Parts, x: Array, add: bool, out: Array) -> None:
    """out = matrix @ x, or with `add` out += matrix @ x, for columns that come in fours."""
    starts, columns, values = matrix
    fours, zeros, one = np.uint64(out.shape[1] // 4), np.zeros(4), np.uint64(1)
    for i in prange(len(out)):
        for four in range(fours):
            place, odd = np.uint64(i) * fours + four, load_four(zeros, 0)
            even = load_four(out, place) if add else odd  # one sum would wait on every addition
            at, end = np.uint64(starts[i]), np.uint64(starts[i + 1])
            while at + one < end:
                even = add_scaled(even, values[at], load_four(x, columns[at] * fours + four))
                at += one
                odd = add_scaled(odd, values[at], load_four(x, columns[at] * fours + four))
                at += one
            if at < end:
                even = add_scaled(even, values[at], load_four(x, columns[at] * fours + four))
            store(out, place, add_scaled(even, 1.0, odd))


class Multiplier:
    """Products with one sparse matrix, on all threads if they have a few columns at most."""

    def __init__(self, matrix: sp.sparray) -> None:
        matrix = matrix.tocsr()
        rows, columns = matrix.shape
        self._full = matrix.nnz > max(_FULL * rows * columns, _FULL_FROM)
        self._matrix = matrix.toarray() if self._full else matrix

    def __call__(self, x: Array, out: Array | None = None, add: bool = False) -> Array:
        """matrix @ x, which is written or added into a C-ordered `out` if that is given."""
        in_fours = x.ndim == 2 and x.shape[1] % 4 == 0 and x.shape[1] <= _FEW_COLUMNS
        if self._full or not (in_fours or (x.ndim == 1 and out is None)):
            product = self._matrix @ x
            return product if out is None else np.add(product, out if add else 0.0, out)
        if not (x.flags.carray and x.dtype == float):
            x = np.array(x, float, order="C")
        if not in_fours:
            return sliced_product(self._sliced, x, self._matrix.shape[0])
        out = np.empty((self._matrix.shape[0], x.shape[1])) if out is None else out
        _block_products(self._parts, x, add, out)
        return out

    @cached_property
    def _parts(self) -> Parts:
        return writable_parts(self._matrix)

    @cached_property
    def _sliced(self) -> Parts:
        return sliced(self._matrix)


def overlaps(rows: Array, x: Array) -> Array:
    """rows @ x. It is summed in fixed pieces, so that the number of threads changes nothing."""
    pieces = np.empty((-(-x.size // _PIECE), len(rows)))
    _overlaps(rows, x, pieces)
    return pieces.sum(axis=0)


@threaded
def add_rows(weights: Array, rows: Array, out: Array) -> None:
    """out += weights @ rows."""
    for piece in prange(-(-out.size // _PIECE)):
        span = slice(piece * _PIECE, (piece + 1) * _PIECE)
        total = out[span]
        for k in range(weights.size):
            row, weight = rows[k][span], weights[k]
            for i in range(total.size):
                total[i] += weight * row[i]


@threaded
def _overlaps(rows: Array, x: Array, pieces: Array) -> None:
    for piece in prange(pieces.shape[0]):
        span = slice(piece * _PIECE, (piece + 1) * _PIECE)
        for k in range(rows.shape[0]):
            pieces[piece, k] = _dot(rows[k][span], x[span])


@reassociated
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total
