"""Symmetric sparsity patterns, and symmetric matrices stored on them."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import Parts, from_parts, parts
from bandlq_design.kernels.graphs import number_pairs, within_hops
from bandlq_design.kernels.products import product_pattern
from bandlq_design.kernels.vectors import gather, gather_sum
from bandlq_model.arrays import Floats


class Pattern:
    """A sorted symmetric pattern that includes the diagonal.

    A symmetric matrix on it is *packed*: a vector with one value for each pair i ≤ j.
    """

    def __init__(self, mask: sp.csr_array) -> None:
        self.mask = mask
        self._starts, self._columns, _ = parts(mask)
        self._pair, self._upper, self._lower = number_pairs(self._starts, self._columns)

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

    def pack(self, entries: Floats) -> Floats:
        """A symmetric matrix, from its entries in the mask's storage order."""
        return entries[self._upper]

    def pack_sum(self, entries: Floats, out: Floats | None = None) -> Floats:
        """M + Mᵀ, from the entries of M in the mask's storage order."""
        out = np.empty(self.size) if out is None else out
        gather_sum(entries, self._upper, self._lower, out)
        return out

    def unpack(self, packed: Floats) -> sp.csr_array:
        entries = np.empty(self._pair.size)
        gather(packed, self._pair, entries)
        return from_parts(self._starts, self._columns, entries, self.mask.shape[1])


def coupling_graph(*matrices: sp.csr_array) -> sp.csr_array:
    """The symmetric graph, with loops, that joins i and j wherever one of the matrices does."""
    graph = sp.eye_array(matrices[0].shape[0], format="csr")
    for matrix in matrices:
        graph = graph + abs(matrix)
    return (graph + graph.T).tocsr()


def hop_pattern(graph: sp.csr_array, hops: int) -> Pattern:
    """All pairs of nodes at most `hops` apart. The mask is True on the outer fifth of them."""
    hops = min(hops, 2 * graph.shape[0])
    return Pattern(within_hops(graph, hops, inner=hops - max(1, round(hops / 5))))


def reach(graph: sp.csr_array) -> Iterator[float]:
    """How many nodes lie within 1, 2, … hops of a node, averaged over a sample.

    Ends once more hops reach no further.
    """
    n = graph.shape[0]
    sample = np.random.default_rng(0).choice(n, min(n, 64), replace=False)
    reached, before = graph[sample], 0
    while reached.nnz > before:
        yield reached.nnz / sample.size
        reached, before = product_pattern(reached, graph), reached.nnz
