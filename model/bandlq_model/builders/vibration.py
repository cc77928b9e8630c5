"""A vibrating membrane and a vibrating plate, as second-order plants."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dd, ddot, trace
from skfem.models.poisson import mass

from bandlq_model.arrays import MatrixLike, as_number, as_positive
from bandlq_model.builders.box import box_ticks, discretise_box
from bandlq_model.builders.random_placement import random_placement
from bandlq_model.errors import InputError
from bandlq_model.plant.mesh import Mesh
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import second_order_plant


def membrane(
    nodes: Sequence[int],
    element: str | None = None,
    *,
    size: MatrixLike = 1.0,
    tension: float = 1.0,
    density: float = 1.0,
    damping: float = 0.1,
    fraction: float = 0.5,
    seed: int = 1,
) -> Plant:
    """Build a plant for the damped wave equation in a rectangle or a brick with fixed edges.

        density · (q'' + damping · q') = tension · Δq + point forces

    Any consistent units will do.

    Parameters
    ----------
    nodes : sequence of 2 or 3 ints
        The number of free nodes along each axis, at least 2.
    element : str, optional
        In 2D, "triangle" (the default) or "quadrilateral". In 3D, "tetrahedron" (the default) or
        "hexahedron". In either, "difference" gives finite differences.
    size : float or vector, default 1
        The length of every side, or of each.
    tension : float, default 1
        The tension, above zero.
    density : float, default 1
        The mass of a unit area, or in 3D of a unit volume, above zero.
    damping : float, default 0.1
        The damping matrix is this multiple of the mass matrix. Its unit is 1/s.
    fraction : float, default 0.5
        The share of the nodes that get an actuator, rounded down. As many get a sensor. Both sets
        are picked at random, independently of each other.
    seed : int, default 1
        The seed that picks the actuators' nodes. The sensors take the next one.

    Returns
    -------
    Plant
        A second-order plant, with the states `x = (q, q')`. An actuator is a force on its node.
        Each sensed node gives two sensors: all the displacements come first, then all the
        velocities.

    Raises
    ------
    InputError
        If an argument is out of range, or there would be over 20 million nodes.

    Examples
    --------
    >>> import bandlq
    >>> bandlq.models.membrane((4, 5))
    Plant(states=40, actuators=10, sensors=20)
    """
    box = discretise_box(nodes, size, element, True, 0.0)
    M, K = (
        as_positive(density, "density") * box.mass,
        as_positive(tension, "tension") * box.stiffness,
    )
    return _vibrating(M, K, damping, *random_placement(M.shape[0], fraction, seed), box.mesh)


def bending_plate(
    nodes: Sequence[int],
    *,
    size: MatrixLike = 1.0,
    rigidity: float = 1.0,
    poisson: float = 0.3,
    density: float = 1.0,
    damping: float = 0.1,
    boundary: str = "supported",
    fraction: float = 0.5,
    seed: int = 1,
) -> Plant:
    """Build a plant for the vibration of a thin rectangular plate, by Kirchhoff's theory.

        density · (q'' + damping · q') = −rigidity · Δ²q + point forces

    The elements are Morley's triangles, so q holds the deflection of each inner node, and then the
    slope across each edge of the mesh. Any consistent units will do.

    Parameters
    ----------
    nodes : pair of ints
        The number of inner nodes along each axis, at least 2.
    size : float or pair, default 1
        The length of both sides, or of each.
    rigidity : float, default 1
        The flexural rigidity, above zero.
    poisson : float, default 0.3
        Poisson's ratio, above −1 and at most 0.5.
    density : float, default 1
        The mass of a unit area, above zero.
    damping : float, default 0.1
        The damping matrix is this multiple of the mass matrix. Its unit is 1/s.
    boundary : {"supported", "clamped"}, default "supported"
        Whether the plate's edges are simply supported or clamped.
    fraction : float, default 0.5
        The share of the nodes that get an actuator, rounded down. As many get a sensor. Both sets
        are picked at random, independently of each other.
    seed : int, default 1
        The seed that picks the actuators' nodes. The sensors take the next one.

    Returns
    -------
    Plant
        A second-order plant, with the states `x = (q, q')`. An actuator is a force on its node.
        Each sensed node gives two sensors: all the deflections come first, then all their
        velocities.

    Raises
    ------
    InputError
        If an argument is out of range, or there would be over 20 million nodes.

    Examples
    --------
    >>> import bandlq
    >>> bandlq.models.bending_plate((2, 2), boundary="clamped")
    Plant(states=50, actuators=2, sensors=4)
    """
    if boundary not in ("supported", "clamped"):
        raise InputError(f'boundary must be "supported" or "clamped", not {boundary!r}.')
    if not -1 < as_number(poisson, "poisson") <= 0.5:
        raise InputError(f"poisson must be above -1 and at most 0.5, not {poisson}.")
    ticks = box_ticks(nodes, size, fixed=True)
    if len(ticks) != 2:
        raise InputError("A plate is flat, so nodes must be 2 counts.")

    def bending(u: Any, v: Any, _: Any) -> Any:
        return (1 - poisson) * ddot(dd(u), dd(v)) + poisson * trace(dd(u)) * trace(dd(v))

    mesh = skfem.MeshTri.init_tensor(*ticks)
    basis = skfem.Basis(mesh, skfem.ElementTriMorley())
    free = basis.complement_dofs(basis.get_dofs().all(None if boundary == "clamped" else "u"))
    M, K = (
        factor * sp.csr_array(form.assemble(basis))[free][:, free]
        for factor, form in (
            (as_positive(density, "density"), mass),
            (as_positive(rigidity, "rigidity"), skfem.BilinearForm(bending)),
        )
    )
    deflections = sp.eye_array(int(np.prod(nodes)), free.size)
    B, C = random_placement(deflections.shape[0], fraction, seed)
    return _vibrating(
        M, K, damping, deflections.T @ B, C @ deflections, Mesh(basis.doflocs.T[free])
    )


def _vibrating(
    M: sp.csr_array, K: sp.csr_array, damping: float, B: sp.csr_array, C: sp.csr_array, mesh: Mesh
) -> Plant:
    D = as_number(damping, "damping") * M
    return second_order_plant(M, D, K, B, sp.block_diag([C, C]), mesh=mesh)
