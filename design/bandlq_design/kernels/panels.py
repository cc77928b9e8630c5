"""The product (A − B F)ᵀ Y E on a symmetric pattern, LANES columns at a time.

A panel is LANES consecutive nodes. If they lie close together, their columns of Y E are non-zero
on nearly the same rows. Held as a dense block on those rows, every sparse entry costs one vector
operation in place of LANES scalar ones, and the block stays in the first-level cache.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import prange

from bandlq_design.kernels import Array, Parts, from_parts, parts, serial, threaded, threads
from bandlq_design.kernels.lanes import LANES, add_scaled, load, store, zero, zero_rows
from bandlq_design.kernels.products import product_pattern

_Lists = tuple[Array, Array]  # starts and entries: one list for each panel


class Panels(NamedTuple):
    E_rows: _Lists  # where the panel's columns of E are non-zero
    E_blocks: Array  # those rows of those columns
    YE_rows: _Lists  # where its columns of Y E are
    actuators: _Lists  # where its columns of Bᵀ Y E are
    result_rows: _Lists  # where its columns of the pattern are


def make_panels(pattern: sp.csr_array, Et: sp.csr_array, B: sp.csr_array) -> Panels:
    n = pattern.shape[0]
    starts = np.append(np.arange(0, n, LANES), n).astype(np.uint32)
    members = from_parts(starts, np.arange(n, dtype=np.uint32), np.ones(n, bool), n)
    E_rows = product_pattern(members, Et)
    YE_rows = product_pattern(E_rows, pattern)
    blocks = zero_rows(E_rows.nnz)
    _fill_blocks(parts(Et), parts(E_rows)[:2], blocks)
    return Panels(
        parts(E_rows)[:2],
        blocks,
        parts(YE_rows)[:2],
        parts(product_pattern(YE_rows, B))[:2],
        parts(product_pattern(members, pattern))[:2],
    )


def make_scratch(states: int, actuators: int) -> Array:
    """Zeroed work space for `half_lyapunov`. A thread touches only the pages near its share."""
    return zero_rows(threads() * (2 * states + actuators)).reshape(threads(), -1, LANES)


@threaded
def half_lyapunov(
    panels: Panels,
    pattern: Parts,
    y: Array,
    At: Parts,
    Bt: Parts,
    Ft: Parts,
    feedback: float,
    scratch: Array,
    out: Array,
) -> None:
    """out = Eᵀ Y (A − feedback · B F) on the pattern, whose values index Y's entries in y."""
    blocks = panels.E_blocks
    E_starts, E_rows = panels.E_rows
    YE_starts, YE_rows = panels.YE_rows
    actuator_starts, actuators = panels.actuators
    result_starts, result_rows = panels.result_rows
    starts, columns, pair = pattern
    At_starts, At_columns, At_values = At
    Bt_starts, Bt_columns, Bt_values = Bt
    Ft_starts, Ft_columns, Ft_values = Ft
    n, count, shares = starts.size - 1, E_starts.size - 1, scratch.shape[0]

    for share in prange(shares):
        YE, result, BYE = scratch[share, :n], scratch[share, n : 2 * n], scratch[share, 2 * n :]
        for panel in range(share * count // shares, (share + 1) * count // shares):
            for at in range(E_starts[panel], E_starts[panel + 1]):
                row, block = E_rows[at], load(blocks, at)
                for entry in range(starts[row], starts[row + 1]):
                    k = columns[entry]
                    store(YE, k, add_scaled(load(YE, k), y[pair[entry]], block))

            for at in range(actuator_starts[panel], actuator_starts[panel + 1]):
                actuator, total = actuators[at], zero()
                for entry in range(Bt_starts[actuator], Bt_starts[actuator + 1]):
                    factor = -feedback * Bt_values[entry]
                    total = add_scaled(total, factor, load(YE, Bt_columns[entry]))
                store(BYE, actuator, total)

            for at in range(result_starts[panel], result_starts[panel + 1]):
                i, total = result_rows[at], zero()
                for entry in range(At_starts[i], At_starts[i + 1]):
                    total = add_scaled(total, At_values[entry], load(YE, At_columns[entry]))
                for entry in range(Ft_starts[i], Ft_starts[i + 1]):
                    total = add_scaled(total, Ft_values[entry], load(BYE, Ft_columns[entry]))
                store(result, i, total)

            for lane in range(min(LANES, n - panel * LANES)):
                j = panel * LANES + lane
                for entry in range(starts[j], starts[j + 1]):
                    out[entry] = result[columns[entry], lane]

            for at in range(YE_starts[panel], YE_starts[panel + 1]):
                store(YE, YE_rows[at], zero())
            for at in range(actuator_starts[panel], actuator_starts[panel + 1]):
                store(BYE, actuators[at], zero())


@serial
def _fill_blocks(Et: Parts, E_rows: _Lists, blocks: Array) -> None:
    starts, columns, values = Et
    panel_starts, rows = E_rows
    n = starts.size - 1
    position = np.empty(n, np.uint32)
    for panel in range(panel_starts.size - 1):
        for at in range(panel_starts[panel], panel_starts[panel + 1]):
            position[rows[at]] = at
        for lane in range(min(LANES, n - panel * LANES)):
            j = panel * LANES + lane
            for entry in range(starts[j], starts[j + 1]):
                blocks[position[columns[entry]], lane] = values[entry]
