"""Operations on long vectors that numpy would do on one thread, or in several passes."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numba import prange

from bandlq_design.kernels import Array, Parts, parts, serial, threaded

_PIECE = 2048  # entries, which stay in the first-level cache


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
def row_products(matrix: Parts, x: Array, out: Array) -> None:
    """out = matrix @ x."""
    starts, columns, values = matrix
    for i in prange(out.size):
        total = 0.0
        for entry in range(starts[i], starts[i + 1]):
            total += values[entry] * x[columns[entry]]
        out[i] = total


def multiplier(matrix: sp.csr_array) -> Callable[[Array], Array]:
    """x ↦ matrix @ x, on all threads if x is one vector."""
    pieces = parts(matrix)

    def product(x: Array) -> Array:
        if x.ndim > 1:
            return matrix @ x
        out = np.empty(matrix.shape[0])
        row_products(pieces, x, out)
        return out

    return product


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


@serial
def _dot(a: Array, b: Array) -> float:
    """Four running sums, since one would wait on every addition."""
    first = second = third = fourth = 0.0
    for quarter in range(a.size // 4):
        i = np.uint64(4 * quarter)
        first += a[i] * b[i]
        second += a[i + np.uint64(1)] * b[i + np.uint64(1)]
        third += a[i + np.uint64(2)] * b[i + np.uint64(2)]
        fourth += a[i + np.uint64(3)] * b[i + np.uint64(3)]
    for j in range(a.size - a.size % 4, a.size):
        first += a[j] * b[j]
    return first + second + third + fourth
