"""Second-order models, M q'' + D q' + K q = B u, as plants."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from bandlq_model.arrays import Indices, MatrixLike, as_matrix
from bandlq_model.mesh import Mesh
from bandlq_model.plant import Plant, as_output_matrix, check_shapes, require_invertible


def displacements(plant: Plant) -> int | None:
    """How many leading states are displacements, if the rest are their velocities."""
    n, odd = divmod(plant.states, 2)
    if odd or (plant.A[:n] != sp.eye_array(n, 2 * n, k=n)).nnz:
        return None
    return n


def node_of_states(E: sp.csr_array, A: sp.csr_array) -> Indices:
    """A node for each state, counted from 0. A displacement shares the node of its velocity.

    In any order and any units, a displacement is a state whose equation is e q' = a v.
    """
    n = A.shape[0]
    lone = np.flatnonzero((np.diff(A.indptr) == 1) & (np.diff(E.indptr) == 1))
    pairs = E.indices[E.indptr[lone]], A.indices[A.indptr[lone]]
    return connected_components(sp.coo_array((np.ones(lone.size), pairs), (n, n)), False)[1]


def is_second_order(plant: Plant) -> bool:
    """Whether the states are displacements and their velocities, in any order."""
    return bool(2 * (node_of_states(plant.E, plant.A).max() + 1) <= plant.states)


def second_order_plant(
    M: MatrixLike,
    D: MatrixLike | None,
    K: MatrixLike,
    B: MatrixLike,
    C: MatrixLike,
    *,
    mesh: Mesh | None = None,
) -> Plant:
    """The plant with x = (q, q'), E = diag(I, M) and A = [0 I; −K −D].

    C reads q alone, or (q, q') if it has twice as many columns as M.
    """
    M, K, B, C = as_matrix(M, "M"), as_matrix(K, "K"), as_matrix(B, "B"), as_output_matrix(C)
    D = sp.csr_array(M.shape) if D is None else as_matrix(D, "D")
    n = M.shape[0]
    reads_velocity = C.shape[1] == 2 * n
    check_shapes({"M": M, "D": D, "K": K}, B, C[:, :n] if reads_velocity else C)
    require_invertible(M, "M")
    identity = sp.eye_array(n)
    return Plant(
        A=sp.block_array([[None, identity], [-K, -D]]),
        B=sp.vstack([sp.csr_array(B.shape), B]),
        C=C if reads_velocity else sp.hstack([C, sp.csr_array(C.shape)]),
        E=sp.block_diag([identity, M]),
        mesh=None if mesh is None else Mesh([*mesh.points, *mesh.points]),
    )
