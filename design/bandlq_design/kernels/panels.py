"""Sparse products with wide rows, such as (A − B F)ᵀ Y E, LANES columns at a time.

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
    result_rows: _Lists  # where its columns of the image are
    image: _Lists  # the symmetric pattern that the result is wanted on, a list for each node


def make_panels(
    pattern: sp.csr_array, Et: sp.csr_array, B: sp.csr_array, image: sp.csr_array
) -> Panels:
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
        parts(product_pattern(members, image))[:2],
        parts(image)[:2],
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
    """out = Eᵀ Y (A − feedback · B F) on the image. The pattern's values index Y's entries in y."""
    blocks = panels.E_blocks
    E_starts, E_rows = panels.E_rows
    YE_starts, YE_rows = panels.YE_rows
    actuator_starts, actuators = panels.actuators
    result_starts, result_rows = panels.result_rows
    image_starts, image_columns = panels.image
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
                for entry in range(image_starts[j], image_starts[j + 1]):
                    out[entry] = result[image_columns[entry], lane]

            for at in range(YE_starts[panel], YE_starts[panel + 1]):
                store(YE, YE_rows[at], zero())
            for at in range(actuator_starts[panel], actuator_starts[panel + 1]):
                store(BYE, actuators[at], zero())


def panel_product(left: sp.csr_array, right: sp.csr_array, mask: sp.csr_array) -> sp.csr_array:
    """What `masked_product` gives, but several times faster where neighbouring rows overlap."""
    starts, columns, _ = parts(mask)
    values = np.empty(columns.size)
    blocks, sums = (zero_rows(threads() * n).reshape(threads(), n, LANES) for n in right.shape)
    _panel_product(parts(left), parts(right), starts, columns, blocks, sums, values)
    return from_parts(starts, columns, values, mask.shape[1])


@threaded
def _panel_product(
    left: Parts, right: Parts, starts: Array, columns: Array, blocks: Array, sums: Array, out: Array
) -> None:
    left_starts, left_columns, left_values = left
    right_starts, right_columns, right_values = right
    rows, shares = starts.size - 1, blocks.shape[0]
    count = (rows + LANES - 1) // LANES
    for share in prange(shares):
        block, total = blocks[share], sums[share]
        pending = np.empty(block.shape[0], np.bool_)
        for panel in range(share * count // shares, (share + 1) * count // shares):
            first, end = panel * LANES, min(rows, (panel + 1) * LANES)
            for i in range(first, end):
                for a in range(left_starts[i], left_starts[i + 1]):
                    block[left_columns[a], i - first] += left_values[a]
                    pending[left_columns[a]] = True
                for c in range(starts[i], starts[i + 1]):
                    total[columns[c], i - first] = 0.0  # sums off the mask are never read
            for a in range(left_starts[first], left_starts[end]):
                k = left_columns[a]
                if pending[k]:
                    factors, pending[k] = load(block, k), False
                    store(block, k, zero())
                    for b in range(right_starts[k], right_starts[k + 1]):
                        j = right_columns[b]
                        store(total, j, add_scaled(load(total, j), right_values[b], factors))
            for i in range(first, end):
                for c in range(starts[i], starts[i + 1]):
                    out[c] = total[columns[c], i - first]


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
