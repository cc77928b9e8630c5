"""Solves with sparse triangular factors, for one vector or LANES of them at a time.

A triangle is stored by columns, without its diagonal. Read by rows, the same arrays are its
transpose. `rising` says that the unknowns are found from the first to the last.
"""

import numpy as np

from bandlq_design.kernels import Array, Parts, serial
from bandlq_design.kernels.lanes import LANES, add_scaled, load, store, zero


@serial
def substitute(triangle: Parts, inverse: Array, rising: bool, by_rows: bool, x: Array) -> None:
    """x = triangle⁻¹ x, where `inverse` is the reciprocal of the diagonal."""
    starts, others, values = triangle
    for step in range(x.size):
        i = step if rising else x.size - 1 - step
        entry, end = np.uint64(starts[i]), np.uint64(starts[i + 1])
        if by_rows:
            even, odd = x[i], 0.0  # one sum would wait on every addition
            while entry + np.uint64(1) < end:
                even -= values[entry] * x[others[entry]]
                odd -= values[entry + np.uint64(1)] * x[others[entry + np.uint64(1)]]
                entry += np.uint64(2)
            if entry < end:
                even -= values[entry] * x[others[entry]]
            x[i] = (even + odd) * inverse[i]
        else:
            x[i] = known = x[i] * inverse[i]
            for at in range(entry, end):
                x[others[at]] -= values[at] * known


@serial
def substitute_lanes(
    triangle: Parts, inverse: Array, rising: bool, by_rows: bool, x: Array
) -> None:
    """The same for an x of LANES columns."""
    starts, others, values = triangle
    n = x.shape[0]
    for step in range(n):
        i = step if rising else n - 1 - step
        total = load(x, i)
        if by_rows:
            for at in range(starts[i], starts[i + 1]):
                total = add_scaled(total, -values[at], load(x, others[at]))
        total = add_scaled(zero(), inverse[i], total)
        store(x, i, total)
        if not by_rows:
            for at in range(starts[i], starts[i + 1]):
                store(x, others[at], add_scaled(load(x, others[at]), -values[at], total))


@serial
def to_lanes(b: Array, first: int, places: Array, lanes: Array) -> None:
    """lanes[places] = b[:, first:], as far as either reaches, and zero beyond."""
    width = min(LANES, b.shape[1] - first)
    for i in range(places.size):
        if width == LANES:
            store(lanes, places[i], load(b[i, first:], 0))
        else:
            store(lanes, places[i], zero())
            for j in range(width):
                lanes[places[i], j] = b[i, first + j]


@serial
def from_lanes(lanes: Array, places: Array, first: int, out: Array) -> None:
    """out[:, first:] = lanes[places], as far as either reaches."""
    width = min(LANES, out.shape[1] - first)
    for i in range(places.size):
        if width == LANES:
            store(out[i, first:], 0, load(lanes, places[i]))
        else:
            for j in range(width):
                out[i, first + j] = lanes[places[i], j]
