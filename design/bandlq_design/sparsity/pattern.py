"""Symmetric sparsity patterns, and symmetric matrices stored on them."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from bandlq_design.kernels import Parts, parts, with_values
from bandlq_design.kernels.graphs import number_pairs, within_hops
from bandlq_design.kernels.products import masked_product
from bandlq_design.kernels.vectors import gather, gather_sum, symmetric_outer
from bandlq_design.sparsity.masks import MOST_ENTRIES, on_mask, product, symmetric
from bandlq_model.arrays import Floats, row_of_entries
from bandlq_model.errors import InputError


class Pattern:
    """A sorted symmetric pattern that includes the diagonal.

    The mask is True on the pattern's edge. A symmetric matrix on the pattern is *packed*: a vector
    with one value for each pair i ≤ j.
    """

    def __init__(self, mask: sp.csr_array) -> None:
        self.mask = mask
        self._starts, self._columns, _ = parts(mask)
        self._pair, self._upper, self._lower = number_pairs(self._starts, self._columns)
        self._diagonal = np.flatnonzero(self._upper == self._lower)

    @property
    def size(self) -> int:
        """The length of a packed matrix."""
        return int(self._upper.size)

    @property
    def per_row(self) -> float:
        return float(self.mask.nnz / self.mask.shape[0])

    @property
    def parts(self) -> Parts:
        """Row starts, columns, and each entry's place in a packed matrix."""
        return self._starts, self._columns, self._pair

    def scaled_identity(self, value: float) -> Floats:
        return np.where(self._upper == self._lower, value, 0.0)

    def dot(self, first: Floats, second: Floats) -> float:
        """The Frobenius inner product of two packed matrices."""
        return float(2 * (first @ second) - first[self._diagonal] @ second[self._diagonal])

    def norm(self, packed: Floats) -> float:
        return math.sqrt(self.dot(packed, packed))

    def project(self, matrix: sp.csr_array) -> Floats:
        """The symmetric part of a matrix, packed, without the entries off the pattern."""
        return self.pack_sum(on_mask(matrix, self.mask).data) / 2

    def on_edge(self, packed: Floats) -> Floats:
        """`packed` with zeros but on the pattern's edge."""
        return packed * self.pack(self.mask.data)

    def outer_sum(self, a: Floats, b: Floats, out: Floats | None = None) -> Floats:
        """a bᵀ + b aᵀ, packed."""
        out = np.empty(self.size) if out is None else out
        symmetric_outer(a, b, *self.parts, out)
        return out

    def pack(self, entries: Floats) -> Floats:
        """A symmetric matrix, from its entries in the mask's storage order."""
        return entries[self._upper]

    def pack_sum(self, entries: Floats, out: Floats | None = None) -> Floats:
        """M + Mᵀ, from the entries of M in the mask's storage order."""
        out = np.empty(self.size) if out is None else out
        gather_sum(entries, self._upper, self._lower, out)
        return out

    def unpack(self, packed: Floats, out: Floats | None = None) -> sp.csr_array:
        entries = np.empty(self._pair.size) if out is None else out
        gather(packed, self._pair, entries)
        return with_values(self.mask, entries)


def coupling_graph(*matrices: sp.csr_array) -> sp.csr_array:
    """The symmetric graph, with loops, that joins i and j wherever one of the matrices does."""
    graph = sp.eye_array(matrices[0].shape[0], format="csr")
    for matrix in matrices:
        graph = graph + abs(matrix)
    return (graph + graph.T).tocsr()


def bridged(graph: sp.csr_array, channels: sp.csr_array) -> sp.csr_array:
    """The graph, with a link from each separate piece of a row of `channels` to the next."""
    if np.diff(channels.indptr).max() < 2:
        return graph
    owner, n = row_of_entries(channels), graph.shape[0]
    entries = sp.csr_array(
        (np.ones(owner.size), channels.indices, np.arange(owner.size + 1)), (owner.size, n)
    )
    # Within a channel, an entry's neighbour is found by its place in the sorted list of entries.
    near = sp.coo_array(entries @ graph)
    keys = owner.astype(np.int64) * n + channels.indices
    wanted = owner[near.row].astype(np.int64) * n + near.col
    places = np.minimum(np.searchsorted(keys, wanted), keys.size - 1)
    inside = keys[places] == wanted
    touching = sp.csr_array((inside[inside], (near.row[inside], places[inside])), (keys.size,) * 2)
    firsts = np.sort(np.unique(connected_components(touching, False)[1], return_index=True)[1])
    same, states = np.diff(owner[firsts]) == 0, channels.indices[firsts]
    if not same.any():
        return graph
    links = sp.csr_array((np.ones(same.sum()), (states[:-1][same], states[1:][same])), (n, n))
    return coupling_graph(graph, links)


def hop_pattern(graph: sp.csr_array, hops: int) -> Pattern:
    """All pairs of nodes at most `hops` apart. The edge is the outer fifth of those hops."""
    hops = min(hops, 2 * graph.shape[0])
    return Pattern(within_hops(graph, hops, inner=hops - max(1, round(hops / 5))))


def pattern_of(mask: sp.csr_array, graph: sp.csr_array) -> Pattern:
    """The entries of a matrix, its transpose and the diagonal.

    The edge is where a step of one node along the graph would leave them.
    """
    mask = symmetric(mask)
    ones, links = mask.astype(float), graph.astype(bool).astype(float)
    inside = masked_product(ones, links, mask)
    inside.data -= np.diff(graph.indptr)[mask.indices]
    mask.data = (inside.data < 0) | (inside.T.tocsr().data < 0)
    return Pattern(mask)


def require_affordable(graph: sp.csr_array, hops: int, choice: str) -> None:
    """Refuse at once a `choice` of pattern that spans so many hops that it could not be stored."""
    if any(nodes * graph.shape[0] > MOST_ENTRIES for nodes in islice(reach(graph), hops)):
        raise InputError(f"{choice} would give Z over {MOST_ENTRIES:.0e} entries. Lower it.")


def widths(graph: sp.csr_array, first_reach: float, last_reach: float) -> Iterator[int]:
    """Hop counts to try, each half as large again as the one before.

    They span from `first_reach` to `last_reach` entries a row, as far as that can be stored.
    """
    last_reach = min(last_reach, MOST_ENTRIES / graph.shape[0])
    tried = hops = 0
    for hops, nodes in enumerate(reach(graph), 1):
        if tried and nodes > last_reach:
            return
        if nodes >= min(first_reach, last_reach) and hops >= 1.5 * tried:
            yield (tried := hops)
    yield 2 * hops + 1  # the whole graph, with an empty edge


def reach(graph: sp.csr_array) -> Iterator[float]:
    """How many nodes lie within 1, 2, … hops of a node, averaged over a sample.

    Ends once more hops reach no further.
    """
    n = graph.shape[0]
    sample = np.random.default_rng(0).choice(n, min(n, 64), replace=False)
    reached, before = graph[sample], 0
    while reached.nnz > before:
        yield reached.nnz / sample.size
        reached, before = product(reached, graph), reached.nnz


def hops_from(graph: sp.csr_array, rows: sp.csr_array) -> Floats:
    """How far each node is from the nearest entry of each row."""
    away = np.full(rows.shape, np.inf)
    for row, states in enumerate(np.split(rows.indices, rows.indptr[1:-1])):
        if states.size:
            away[row] = dijkstra(graph, True, states, unweighted=True, min_only=True)
    return away
