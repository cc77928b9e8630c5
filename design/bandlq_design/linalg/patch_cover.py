"""Cut a plant into cores, and grow each into a patch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pymetis
import scipy.sparse as sp

from bandlq_design.linalg.local_solve import within
from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_model.arrays import Floats, Indices, on_columns
from bandlq_model.plant.second_order import node_of_states

_CORE_NODES = 48


@dataclass(frozen=True, eq=False)
class Region:
    """The sorted states of a patch, and the graph between them. Only its core's rows are kept."""

    states: Indices
    core: Indices  # places in `states`
    actuators: Indices  # those at home in the core
    graph: sp.csr_array


class Cover:
    """A node is a state, or a displacement with its velocity, which no patch may part."""

    def __init__(
        self, E: sp.csr_array, A: sp.csr_array, B: sp.csr_array, core_nodes: int = _CORE_NODES
    ) -> None:
        node, n = node_of_states(E, A), A.shape[0]
        self._members = sp.csr_array((np.ones(n), (node, np.arange(n))))
        self.graph = coupling_graph(self._members @ coupling_graph(E, A) @ self._members.T)
        self.states_per_node = n / self.graph.shape[0]
        self._node, self._Bt = node, B.T.tocsr()
        home = abs(self._Bt).argmax(axis=1)
        m = home.size
        self._residents = sp.csr_array(
            (np.ones(m), (node[home], np.arange(m))), shape=(self.graph.shape[0], m)
        )
        self.cores = compact_parts(self.graph, round(self.graph.shape[0] / core_nodes))

    def regions(self, hops: int) -> Iterator[Region]:
        """Each core with every node within `hops` of it, or of a node that its actuators drive."""
        for core in self.cores:
            actuators = np.sort(self._residents[core].indices)
            nodes = np.union1d(core, self._node[self._Bt[actuators].indices])
            nodes = within(self.graph, nodes, hops)
            states = np.sort(self._members[nodes].indices)
            place = np.searchsorted(nodes, self._node[states])
            yield Region(
                states=states,
                core=np.searchsorted(states, np.sort(self._members[core].indices)),
                actuators=actuators,
                graph=submatrix(self.graph, nodes, nodes)[place][:, place],
            )


def submatrix(matrix: sp.csr_array, rows: Indices, columns: Indices) -> sp.csr_array:
    """matrix[rows][:, columns] for sorted columns, in time that does not grow with the matrix."""
    return on_columns(matrix[rows], columns)


def widened(rows: sp.csr_array, columns: Indices, width: int) -> sp.csr_array:
    """Rows over a patch's `columns`, as rows over all of them."""
    return sp.csr_array((rows.data, columns[rows.indices], rows.indptr), (rows.shape[0], width))


def stacked(blocks: list[sp.csr_array], places: list[Indices]) -> sp.csr_array:
    """The matrix that has each block's rows at their places."""
    return sp.vstack(blocks, format="csr")[np.argsort(np.concatenate(places))]


def compact_parts(graph: sp.csr_array, count: int, weights: Floats | None = None) -> list[Indices]:
    """At most `count` sorted sets of nodes, of about equal weight and with few links between."""
    n = graph.shape[0]
    if count < 2:
        return [np.arange(n)]
    links = sp.csr_array(sp.triu(graph, 1) + sp.tril(graph, -1))
    adjacency = pymetis.CSRAdjacency(links.indptr.astype(np.int64), links.indices.astype(np.int64))
    whole = None if weights is None else 1 + (99.3 * weights / weights.max()).astype(np.int64)
    options = pymetis.Options(seed=0)
    cut = pymetis.part_graph(count, adjacency, vweights=whole, recursive=True, options=options)
    part = np.array(cut.vertex_part)
    cores = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    return [core for core in cores if core.size]
