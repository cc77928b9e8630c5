"""Scales for the equations and the states that do not depend on the units of the model.

Each equation is divided by its diagonal entry of E, which leaves one scale for each state to
choose. The choice is made in rounds, from the firmest evidence to the weakest. Each round ties
groups of states together, and later rounds move whole groups only:

1. E is made symmetric, and then the stiffness of a structure, and then A.
2. A coupling that runs one way, as through a lag, gets the size of the rates that it joins.
3. What is still apart is placed by its actuators and sensors.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from bandlq_design.kernels.graphs import cheapest_matching
from bandlq_model.arrays import Floats, Indices, row_of_entries
from bandlq_model.linalg import factorise
from bandlq_model.plant.second_order import displacement_pairs

_ROUNDING = 1e-16  # of a pair's product over its diagonals': what assembly leaves of a zero
_CONSISTENT = 1e-7
_DRIFT, _JUMP = math.log(1e3), math.log(30)
_SMOOTHINGS, _LEVELLINGS = 50, 12


@dataclass(frozen=True, eq=False)
class _Ties:
    """Wishes that log scale[first] − log scale[second] = offset, each with a weight."""

    first: Indices
    second: Indices
    offset: Floats
    weight: Floats


def natural_scales(
    E: sp.csr_array, A: sp.csr_array, B: sp.csr_array, C: sp.csr_array, definite: bool
) -> tuple[Floats, Floats]:
    """Factors on the equations and on the states' columns, which give E a unit diagonal.

    That must have no zero. B and C must be scaled so that a unit of each channel costs the same.
    """
    pivot = E.diagonal()
    given, own = -np.log(abs(pivot)) / 2, np.arange(pivot.size)
    A, B = _divided(A, pivot), _divided(B, pivot)
    if definite:
        logs, group = given, connected_components(E, directed=False)[1]
    else:
        logs, group = _tied(given, own, _pairs(_divided(E, pivot), np.ones(own.size)))
    if group.any():
        logs = _completed(logs, group, _divided(E, pivot), A, B, C)
    # Of the factor that is left, the inputs and the outputs take equal shares.
    drive, reading = _channel_logs(logs, B, C)
    if drive.size and reading.size:
        logs = logs + (drive.max() - reading.max()) / 2
    states = np.exp(logs)
    return 1 / (pivot * states), states


def _completed(
    logs: Floats,
    group: Indices,
    E: sp.csr_array,
    A: sp.csr_array,
    B: sp.csr_array,
    C: sp.csr_array,
) -> Floats:
    """The rounds after E's."""
    n, (displaced, moving) = logs.size, displacement_pairs(E, A)
    integrals = sp.csr_array((np.ones(moving.size), (displaced, displaced)), (n, n)) @ A
    stiffness = sp.csr_array(A @ integrals)
    logs, group = _tied(logs, group, _pairs(stiffness, abs(stiffness.diagonal())))
    rates = np.sqrt(abs(A * A.T).sum(axis=1))
    free, free_group = _tied(logs, group, _pairs(A, rates))
    if free_group.any():
        free = _placed(free, free_group, A, B, C, rates)
    return _without_drift(free, logs, A, B, C, rates, moving, displaced)


def _placed(
    logs: Floats, group: Indices, A: sp.csr_array, B: sp.csr_array, C: sp.csr_array, rates: Floats
) -> Floats:
    """Rounds 2 and 3. One more state, the last, stands for the world outside."""
    n, rows = logs.size, row_of_entries(A)
    apart = group[rows] != group[A.indices]
    to, source, size = rows[apart], A.indices[apart], np.log(abs(A.data[apart]))
    # What interpolation leaves of a zero would count as much as the true weights beside it.
    pair = np.unique(group[to].astype(np.int64) * n + group[source], return_inverse=True)[1]
    level, top = size - logs[to] + logs[source], np.full(to.size, -np.inf)
    np.maximum.at(top, pair, level)
    real = level > top[pair] + math.log(_ROUNDING) / 2
    to, source, size = to[real], source[real], size[real]
    outside = np.full(B.nnz + C.nnz, n)
    first = np.concatenate([to, row_of_entries(B), outside[B.nnz :]])
    second = np.concatenate([source, outside[: B.nnz], C.indices])
    sizes = np.concatenate([size, np.log(abs(B.data)), np.log(abs(C.data))])
    powers = np.repeat([1.0, 0.5], [to.size, outside.size])  # of a rate, in each entry
    logs, group = np.append(logs, 0.0), np.append(group, group.max() + 1)

    def misfit(start: Floats, offset: Floats) -> Floats:
        found, _ = _tied(start, group, _Ties(first, second, offset, np.ones(offset.size)))
        return np.asarray(offset - found[first] + found[second])

    # The loop's rate is the one that suits every path from an actuator to a sensor best.
    slope = misfit(np.zeros(n + 1), powers)
    if slope @ slope > _CONSISTENT:
        loop = float(misfit(logs, sizes) @ slope / (slope @ slope))
    else:
        loop = np.log(rates[rates > 0]).mean() if rates.any() else 0.0
    with np.errstate(divide="ignore"):
        local = np.maximum(np.log(rates), loop)
    one_way = _Ties(to, source, size - (local[to] + local[source]) / 2, np.ones(to.size))
    logs, group = _tied(logs, group, one_way)
    logs, _ = _tied(logs, group, _Ties(first, second, sizes - powers * loop, np.ones(first.size)))
    return np.asarray(logs[:n] - logs[n])


def _without_drift(
    free: Floats,
    given: Floats,
    A: sp.csr_array,
    B: sp.csr_array,
    C: sp.csr_array,
    rates: Floats,
    moving: Indices,
    displaced: Indices,
) -> Floats:
    """`free`, unless it has turned a flow into a scale that grows exponentially downstream.

    A alone cannot tell a flow from such a scale. The actuators and sensors can, if it leaves them
    absurdly unlike. Otherwise the user's own scale is believed, where it is smooth.
    """
    links = sp.csr_array(abs(A) + abs(A.T) + sp.eye_array(free.size) > 0, dtype=float)
    change, part = free - given, connected_components(links, directed=False)[1]
    change[displaced] = change[moving]
    change -= (np.bincount(part, change) / np.bincount(part))[part]
    if np.ptp(change) < _DRIFT:
        return free
    smooth = abs(change[row_of_entries(A)] - change[A.indices]).max(initial=0) < _JUMP
    degrees = links.sum(axis=1)
    for _ in range(0 if smooth else _SMOOTHINGS):
        change = links @ change / degrees

    def absurdity(logs: Floats) -> float:
        drive, reading = _channel_logs(logs, B, C)
        if not (drive.size and reading.size and rates.any()):
            return 0.0
        excess = drive.max() + reading.max() - math.log(rates.max())
        return float(np.ptp(drive) + np.ptp(reading) + max(excess, 0))

    worse = absurdity(free) - absurdity(free - change)
    return free - change if worse > (-_JUMP if smooth else _DRIFT) else free


def _channel_logs(logs: Floats, B: sp.csr_array, C: sp.csr_array) -> tuple[Floats, Floats]:
    """The logarithms of the entries of B and of C, in the scale `logs`."""
    return np.log(abs(B.data)) - logs[row_of_entries(B)], np.log(abs(C.data)) + logs[C.indices]


def _pairs(matrix: sp.csr_array, diagonal: Floats) -> _Ties:
    """Ties that give each pair of entries (i, j) and (j, i) one size."""
    upper, lower = sp.triu(matrix, 1, "csr"), sp.triu(matrix.T, 1, "csr")
    there, back = (abs(one * (other != 0)) for one, other in ((upper, lower), (lower, upper)))
    there.sort_indices()
    back.sort_indices()
    first, second = row_of_entries(there), there.indices
    product = there.data * back.data
    strength = product / np.maximum(diagonal[first] * diagonal[second], product)
    real = strength > _ROUNDING
    offset = np.log(there.data[real] / back.data[real]) / 2
    return _Ties(first[real], second[real], offset, np.sqrt(strength[real]))


def _tied(logs: Floats, group: Indices, ties: _Ties) -> tuple[Floats, Indices]:
    """Move whole groups to meet the ties between them, by least squares, and merge those groups."""
    apart = group[ties.first] != group[ties.second]
    first, second, weight = ties.first[apart], ties.second[apart], ties.weight[apart]
    wanted, count = ties.offset[apart] - logs[first] + logs[second], int(group.max()) + 1
    first, second = group[first], group[second]
    parts, merged = connected_components(
        sp.csr_array((weight, (first, second)), (count, count)), False
    )
    if abs(wanted).max(initial=0) < _CONSISTENT**2:
        return logs, merged[group]
    roots = np.unique(merged, return_index=True)[1]
    moves = _along_a_tree(first, second, wanted, roots, count)
    left = wanted - moves[first] + moves[second]
    if abs(left).max() > _CONSISTENT:
        tie = np.tile(np.arange(first.size), 2)
        signs = sp.csr_array(
            (np.repeat([1.0, -1.0], first.size), (tie, np.append(first, second))),
            (first.size, count),
        )
        pins = sp.csr_array((np.ones(parts), (roots, roots)), (count, count))
        moves += factorise(signs.T @ sp.diags_array(weight) @ signs + pins)(
            signs.T @ (weight * left)
        )
    return logs + moves[group], merged[group]


def _along_a_tree(
    first: Indices, second: Indices, wanted: Floats, roots: Indices, count: int
) -> Floats:
    """Moves that meet the ties on a spanning forest, in time that is nearly linear."""
    top = np.full(roots.size, count)  # a node above all roots
    children = np.concatenate([first, second, roots]).astype(np.int64)
    parents = np.concatenate([second, first, top]).astype(np.int64)
    graph = sp.csr_array((np.ones(children.size), (parents, children)), (count + 1, count + 1))
    parent = breadth_first_order(graph, count)[1]
    moves, on_tree = np.zeros(count + 1), parent[children] == parents
    moves[children[on_tree]] = np.concatenate([wanted, -wanted, 0 * top])[on_tree]
    parent[count] = count
    while (parent != count).any():
        moves, parent = moves + moves[parent], parent[parent]
    return moves[:count]


def matched_rows(E: sp.csr_array) -> Indices:
    """An order of the equations that leaves no zero on E's diagonal, and the most weight."""
    cost = sp.csr_array(E.T)
    cost.data = -np.log(abs(cost.data))
    # Units change no order's rank. With them taken out, the search has only short ways to go.
    for lines in (cost.indices, row_of_entries(cost)) * _LEVELLINGS:
        cost.data -= (np.bincount(lines, cost.data) / np.bincount(lines))[lines]
    return cheapest_matching(cost)


def _divided(matrix: sp.csr_array, rows: Floats) -> sp.csr_array:
    values = matrix.data / rows[row_of_entries(matrix)]
    return sp.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
