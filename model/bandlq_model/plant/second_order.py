"""Second-order models, M q'' + D q' + K q = B u, as plants."""

from collections.abc import Iterable, Mapping

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from bandlq_model.arrays import Indices, MatrixLike, as_dense, as_matrix
from bandlq_model.errors import InputError
from bandlq_model.plant.mesh import Mesh
from bandlq_model.plant.numbering import Numbering
from bandlq_model.plant.plant import Plant, as_output_matrix, check_shapes, require_invertible


def displacements(plant: Plant) -> int | None:
    """How many leading states are displacements, if the rest of the body's are their velocities."""
    n, odd = divmod(plant.body.states, 2)
    if odd or (plant.body.A[:n] != sp.eye_array(n, 2 * n, k=n)).nnz:
        return None
    return n


def node_count(plant: Plant) -> int:
    """The nodes are the leading states. Velocities and lags come after them."""
    return displacements(plant) or plant.body.states


def displacement_pairs(E: sp.csr_array, A: sp.csr_array) -> tuple[Indices, Indices]:
    """The displacements and their velocities.

    In any order and any units, a displacement is a state whose equation is e q' = a v.
    """
    lone = np.flatnonzero((np.diff(A.indptr) == 1) & (np.diff(E.indptr) == 1))
    q, v = E.indices[E.indptr[lone]], A.indices[A.indptr[lone]]
    return q[q != v], v[q != v]


def node_of_states(E: sp.csr_array, A: sp.csr_array) -> Indices:
    """A node for each state, counted from 0. A displacement shares the node of its velocity."""
    n, pairs = A.shape[0], displacement_pairs(E, A)
    return connected_components(sp.coo_array((np.ones(pairs[0].size), pairs), (n, n)), False)[1]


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
    rayleigh: MatrixLike | None = None,
    mesh: Mesh | None = None,
    actuator_names: Iterable[str] | None = None,
    sensor_names: Iterable[str] | None = None,
    numbering: Numbering | None = None,
    notes: Iterable[str] = (),
) -> Plant:
    """Turn the structural model `M q'' + D q' + K q = B u` into a plant.

    The states are the displacements and then the velocities:

        x = (q, q'),    E = [I 0; 0 M],    A = [0 I; −K −D]

    Parameters
    ----------
    M : matrix
        The mass matrix, n × n and invertible. Any numpy or scipy.sparse type will do.
    D : matrix or None
        The damping matrix, n × n. None is zero.
    K : matrix
        The stiffness matrix, n × n.
    B : matrix
        The forces of the actuators, with n rows. A flat vector is one actuator.
    C : matrix
        The sensors. With n columns it reads q, and with 2n columns it reads `(q, q')`. A flat
        vector is one sensor.
    rayleigh : pair or dict, optional
        Adds `α M + β K` to D. Give `(α, β)`, `{"alpha": α, "beta": β}`, or the damping at two
        frequencies, as in `{"ratio": 0.02, "hz": [100, 1000]}`. That takes one damping ratio, or
        one for each frequency.
    mesh : Mesh, optional
        A point for each of the n displacements, for pictures. Its triangles are not kept.
    actuator_names, sensor_names : iterable of str, optional
        A distinct name of up to 200 characters for each actuator, and for each sensor. The names
        appear in messages, plots and MQTT topics.
    numbering : optional
        The file's node and degree of freedom for each displacement. `load_plant` sets it.
    notes : iterable of str, optional
        Remarks on the model, which the summary of a design repeats.

    Returns
    -------
    Plant
        The plant, with 2n states.

    Raises
    ------
    InputError
        If the shapes do not fit, M is singular, or `rayleigh` is malformed or gives a negative α or
        β.

    Examples
    --------
    >>> import bandlq
    >>> spring = bandlq.models.second_order_plant(
    ...     M=[[2.0]], D=None, K=[[8.0]], B=[1.0], C=[1.0], rayleigh=(0.5, 0.0)
    ... )
    >>> spring.A.toarray()
    array([[ 0.,  1.],
           [-8., -1.]])
    """
    M, K, B, C = as_matrix(M, "M"), as_matrix(K, "K"), as_matrix(B, "B"), as_output_matrix(C)
    D = sp.csr_array(M.shape) if D is None else as_matrix(D, "D")
    n = M.shape[0]
    reads_velocity = C.shape[1] == 2 * n
    check_shapes({"M": M, "D": D, "K": K}, B, C[:, :n] if reads_velocity else C)
    require_invertible(M, "M")
    if rayleigh is not None:
        alpha, beta = rayleigh_coefficients(rayleigh)
        D = D + alpha * M + beta * K
    identity = sp.eye_array(n)
    return Plant(
        A=sp.block_array([[None, identity], [-K, -D]]),
        B=sp.vstack([sp.csr_array(B.shape), B]),
        C=C if reads_velocity else sp.hstack([C, sp.csr_array(C.shape)]),
        E=sp.block_diag([identity, M]),
        mesh=None if mesh is None else Mesh(np.vstack([mesh.points, mesh.points])),
        actuator_names=actuator_names,
        sensor_names=sensor_names,
        numbering=None if numbering is None else numbering[np.tile(np.arange(numbering.size), 2)],
        notes=notes,
    )


def rayleigh_coefficients(rayleigh: MatrixLike) -> tuple[float, float]:
    """α and β, from (α, β), {"alpha", "beta"}, or a damping {"ratio"} at two frequencies {"hz"}.

    A mode at ω has the ratio α / 2ω + β ω / 2.

    >>> np.round(rayleigh_coefficients({"ratio": 0.02, "hz": [10, 30]}), 6).tolist()
    [1.884956, 0.000159]
    """
    usage = (
        "rayleigh must be [alpha, beta] for D = alpha M + beta K, or a damping ratio at two "
        "frequencies, such as { ratio = 0.02, hz = [100, 1000] }."
    )
    if isinstance(rayleigh, Mapping) and rayleigh.keys() == {"ratio", "hz"}:
        ratio, hz = (as_dense(rayleigh[key], key).ravel() for key in ("ratio", "hz"))
        if ratio.size not in (1, 2) or hz.size != 2 or not 0 < hz.min() < hz.max() < np.inf:
            raise InputError(usage)
        omega = 2 * np.pi * hz
        pair = np.linalg.solve(np.column_stack([1 / omega, omega]) / 2, np.resize(ratio, 2))
    elif isinstance(rayleigh, Mapping) and rayleigh and rayleigh.keys() <= {"alpha", "beta"}:
        pair = as_dense([rayleigh.get(key, 0) for key in ("alpha", "beta")], "rayleigh")
    elif isinstance(rayleigh, Mapping | str) or (pair := as_dense(rayleigh, "rayleigh")).size != 2:
        raise InputError(usage)
    alpha, beta = map(float, pair.ravel())
    if not (0 <= alpha < np.inf and 0 <= beta < np.inf):
        raise InputError(
            f"rayleigh gives alpha = {alpha:g} and beta = {beta:g}. Both must be finite and not "
            "negative, or some modes would grow."
        )
    return alpha, beta
