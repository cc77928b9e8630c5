"""Searches in a sparse graph."""

from heapq import heappop, heappush

import numpy as np
import scipy.sparse as sp
from numba import prange

from bandlq_design.kernels import Array, from_parts, parts, row_starts, serial, threaded, threads
from bandlq_design.kernels.reorder import transposed


def within_hops(graph: sp.csr_array, hops: int, inner: int) -> sp.csr_array:
    """The pairs of a symmetric graph at most `hops` apart, sorted; True where over `inner`."""
    n = graph.shape[0]
    search = *parts(graph)[:2], hops, inner, threads()
    counts = np.empty(n, np.uint32)
    _breadth_first(*search, counts, np.empty(0, np.uint32), np.empty(0, bool), False)
    starts = row_starts(counts)
    columns, outer = np.empty(starts[-1], np.uint32), np.empty(starts[-1], bool)
    _breadth_first(*search, starts, columns, outer, True)
    return transposed(from_parts(starts, columns, outer, n))  # which sorts in linear time


def band_order(graph: sp.csr_array) -> Array:
    """The reverse Cuthill-McKee order of a symmetric graph.

    scipy's picks its first node with an unstable sort, and so differs from one CPU to another.
    """
    degrees = np.diff(graph.indptr).astype(np.int32)
    by_degree = np.argsort(degrees, kind="stable")
    return _cuthill_mckee(*parts(graph)[:2], degrees, by_degree)[::-1].copy()


def compact_groups(graph: sp.csr_array, size: int) -> Array:
    """Every node once, ordered so that each run of `size` lies close together in the graph."""
    return _compact_groups(*parts(graph)[:2], size)


def fingerprints(graph: sp.csr_array, marks: Array) -> Array:
    """A hash of each node's place among the nodes with a nonzero mark, in any numbering."""
    return _fingerprints(*parts(graph)[:2], marks.astype(np.uint64))


def cheapest_matching(cost: sp.csr_array) -> Array:
    """A stored entry's column for each row, all distinct and of the least sum, or else −1.

    scipy's search for a full matching can take exponential time on a shuffled mesh.
    """
    starts, columns = (each.astype(np.int64) for each in (cost.indptr, cost.indices))
    return _cheapest_matching(starts, columns, cost.data, cost.shape[1])


@serial
def _cheapest_matching(starts: Array, columns: Array, costs: Array, width: int) -> Array:
    """Each row takes the shortest path to a free column, and those that it passes grow dearer."""
    chosen, paid = np.full(starts.size - 1, -1), np.zeros(starts.size - 1)
    owner, price, distance = np.full(width, -1), np.zeros(width), np.empty(width)
    seen_by, passed_by = np.full(width, -1), np.full(width, -1)
    came_from, came_at = np.empty(width, np.int64), np.empty(width)
    for first in range(chosen.size):
        row, base, column = first, 0.0, -1
        heap, passed = [(0.0, 0, 0)][:0], [0][:0]  # numba must see the types
        while row >= 0:
            for entry in range(starts[row], starts[row + 1]):
                other = columns[entry]
                length = base + costs[entry] + price[other]
                if seen_by[other] != first or (
                    passed_by[other] != first and length < distance[other]
                ):
                    seen_by[other], distance[other] = first, length
                    came_from[other], came_at[other] = row, costs[entry]
                    heappush(heap, (length, owner[other], other))  # a free column wins a tie
            while heap and passed_by[heap[0][2]] == first:
                heappop(heap)
            if not heap:
                column = -1
                break
            _, row, column = heappop(heap)
            passed_by[column] = first
            passed.append(column)
            base = distance[column] - price[column] - paid[row]
        for other in passed if column >= 0 else passed[:0]:
            price[other] += distance[column] - distance[other]
        while column >= 0:
            row = owner[column] = came_from[column]
            paid[row] = came_at[column]
            chosen[row], column = column, chosen[row]
    return chosen


@serial
def _mixed(value: np.uint64) -> np.uint64:
    value = (value ^ (value >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return value ^ (value >> np.uint64(29))


@serial
def _fingerprints(edge_starts: Array, edges: Array, hashes: Array) -> Array:
    """Spread the marks outwards, ring by ring. Then let each node hear its neighbours."""
    n = edge_starts.size - 1
    ring, queue, tail = np.full(n, n, np.int32), np.empty(n, np.uint32), 0
    for marked in np.flatnonzero(hashes):
        ring[marked], queue[tail] = 0, marked
        tail += 1
    head = 0
    while head < tail:
        node = queue[head]
        head += 1
        hashes[node] = _mixed(hashes[node] + np.uint64(edge_starts[node + 1] - edge_starts[node]))
        for edge in range(edge_starts[node], edge_starts[node + 1]):
            other = edges[edge]
            if ring[other] == n:
                ring[other], queue[tail] = ring[node] + 1, other
                tail += 1
            if ring[other] > ring[node]:
                hashes[other] += hashes[node]
    for _ in range(3):
        before = hashes.copy()
        for node in range(n):
            for edge in range(edge_starts[node], edge_starts[node + 1]):
                hashes[node] += _mixed(before[edges[edge]] + np.uint64(1))
    return hashes


@serial
def number_pairs(starts: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Number the pairs i ≤ j of a sorted symmetric pattern that includes the diagonal.

    Gives each entry's pair, and each pair's entries (i, j) and (j, i).
    """
    n = starts.size - 1
    pair = np.empty(columns.size, np.uint32)
    upper = np.empty((columns.size + n) // 2, np.uint32)
    lower = np.empty(upper.size, np.uint32)
    next_in_row = starts.copy()
    count = 0
    for i in range(n):
        for entry in range(next_in_row[i], starts[i + 1]):
            mirror = next_in_row[columns[entry]]
            next_in_row[columns[entry]] += 1
            pair[entry] = pair[mirror] = count
            upper[count], lower[count] = entry, mirror
            count += 1
    return pair, upper, lower


@threaded
def _breadth_first(
    edge_starts: Array,
    edges: Array,
    hops: int,
    inner: int,
    shares: int,
    starts: Array,
    columns: Array,
    outer: Array,
    fill: bool,
) -> None:
    """Write each row's length into `starts`, or with `fill` its columns and `outer`."""
    n = edge_starts.size - 1
    for share in prange(shares):
        seen_from = np.empty(n, np.int32)
        queue = np.empty(n + 1, np.uint32)
        for j in range(n):
            seen_from[j] = -1
        for i in range(share * n // shares, (share + 1) * n // shares):
            queue[0], seen_from[i] = i, i
            head, tail = np.uint64(0), np.uint64(1)
            for distance in range(hops + 1):
                ring_end = tail
                for at in range(head, ring_end):
                    node = queue[at]
                    if fill:
                        columns[starts[i] + at], outer[starts[i] + at] = node, distance > inner
                    if distance < hops:
                        for edge in range(edge_starts[node], edge_starts[node + 1]):
                            queue[tail] = edges[edge]  # kept only if new
                            tail += np.uint64(seen_from[edges[edge]] != i)
                            seen_from[edges[edge]] = i
                head = ring_end
            if not fill:
                starts[i] = tail


@serial
def _cuthill_mckee(edge_starts: Array, edges: Array, degrees: Array, by_degree: Array) -> Array:
    """Breadth first from each part's node of least degree, with neighbours by rising degree."""
    n = edge_starts.size - 1
    order, taken = np.empty(n, np.int32), np.zeros(n, np.bool_)
    head = tail = 0
    for seed in by_degree:
        if not taken[seed]:
            order[tail], taken[seed] = seed, True
            tail += 1
        while head < tail:
            node, first = order[head], tail
            head += 1
            for edge in range(edge_starts[node], edge_starts[node + 1]):
                new, at = edges[edge], tail
                if not taken[new]:
                    while at > first and degrees[order[at - 1]] > degrees[new]:
                        order[at] = order[at - 1]
                        at -= 1
                    order[at], taken[new] = new, True
                    tail += 1
    return order


@serial
def _compact_groups(edge_starts: Array, edges: Array, size: int) -> Array:
    n = edge_starts.size - 1
    order = np.empty(n, np.uint32)
    taken = np.zeros(n, np.bool_)
    head = tail = seed = 0
    while tail < n:
        if head == tail or tail % size == 0:
            while taken[seed]:
                seed += 1
            head = tail
            order[tail], taken[seed] = seed, True
            tail += 1
        node = order[head]
        head += 1
        for edge in range(edge_starts[node], edge_starts[node + 1]):
            if tail % size and not taken[edges[edge]]:
                order[tail], taken[edges[edge]] = edges[edge], True
                tail += 1
    return order
