"""The steady response of the closed loop: G = C (B K C − A)⁻¹ B."""

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels.thinning import TIE
from bandlq_design.linalg.local_solve import LocalSolver, within
from bandlq_design.linalg.parallel import mapped
from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_model.arrays import Indices, distinct, largest_in_rows, on_columns
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import displacement_pairs, node_of_states

ROWS_AT_ONCE = 128
FULL_UP_TO = 1200**2  # entries of G
_FAINT = 2e-4  # of a row's largest entry
_ROUNDING = 1e-10
_MOST_ENTRIES = 2e8


def steady_response(plant: Plant, K: sp.csr_array) -> sp.csr_array:
    """G, without its faint entries if it is large. The plant must be in local order.

    The row of a sensor that reads zero in every steady state, as of a velocity, is empty.
    """
    loop = sp.csr_array(plant.B @ (K @ plant.C) - plant.A)
    even = sp.diags_array(1 / largest_in_rows(loop))
    B = sp.csr_array(even @ plant.B)
    graph, node = coupling_graph(plant.E, plant.A), node_of_states(plant.E, plant.A)
    members = sp.csr_array((np.ones(node.size), (node, np.arange(node.size))))

    def grown(region: Indices, hops: int) -> Indices:
        """A displacement without its velocity would leave the region's equations singular."""
        return distinct(members[distinct(node[within(graph, region, hops)])].indices)

    solver = LocalSolver(sp.csr_array(even @ loop), grown, first_hops=12)
    faint = _FAINT if plant.sensors * plant.actuators > FULL_UP_TO else _ROUNDING
    most = int(_MOST_ENTRIES / plant.sensors)

    def rows_of(C: sp.csr_array) -> sp.csr_array:
        if not C.nnz:
            return sp.csr_array((C.shape[0], plant.actuators))
        region, adjoint = solver.solve(C)
        actuators = distinct(B[region].indices)
        near = on_columns(B[region], actuators)
        G = (near.T @ adjoint).T
        size = abs(G) / largest_in_rows(sp.csr_array(near.T))
        floor = np.maximum(
            faint * size.max(axis=1, initial=0), _ROUNDING * abs(adjoint).max(axis=0)
        )
        if actuators.size > most:
            floor = np.maximum(floor, (1 + TIE) * np.partition(size, -most, axis=1)[:, -most])
        rows = sp.csr_array(np.where(size > floor[:, None], G, 0))
        shape = C.shape[0], plant.actuators
        return sp.csr_array((rows.data, actuators[rows.indices], rows.indptr), shape=shape)

    C, firsts = _without_velocities(plant), range(0, plant.sensors, ROWS_AT_ONCE)
    blocks = ((None, C[first : first + ROWS_AT_ONCE]) for first in firsts)
    return sp.vstack([rows for _, rows in mapped(rows_of, blocks, None)], format="csr")


def _without_velocities(plant: Plant) -> sp.csr_array:
    """C at rest. On a stiff structure a solve would leave noise in place of those zeros."""
    undriven = np.flatnonzero(np.diff(plant.B.indptr) == 0)
    steady = np.ones(plant.states)
    steady[displacement_pairs(plant.E[undriven], plant.A[undriven])[1]] = 0
    C = sp.csr_array(plant.C @ sp.diags_array(steady))
    C.eliminate_zeros()
    return C
