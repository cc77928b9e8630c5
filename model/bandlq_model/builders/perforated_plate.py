"""The built-in plant: heat in an aluminium plate with three holes, by P1 finite elements."""

import numpy as np
import skfem
from scipy.spatial import Delaunay
from skfem.models.poisson import laplace, mass

from bandlq_model.arrays import Floats, as_positive
from bandlq_model.builders.random_placement import random_placement
from bandlq_model.errors import InputError
from bandlq_model.plant.mesh import Mesh
from bandlq_model.plant.plant import Plant

WIDTH_M, HEIGHT_M, THICKNESS_M = 0.6, 0.4, 0.002
HOLES_M = ((0.14, 0.27, 0.055), (0.24, 0.10, 0.04), (0.50, 0.31, 0.035))  # x, y, radius
CONDUCTIVITY_W_PER_M_K = 167.0
CAPACITY_J_PER_M3_K = 2700.0 * 896.0
CONVECTION_W_PER_M2_K = 2 * 10.0  # both faces


def perforated_plate(spacing_m: float = 0.0165) -> Plant:
    """Build the demo's plant: heat in an aluminium plate with three holes.

        ρ c d ∂T/∂t = k d ΔT − h T + heaters

    The plate measures 0.6 m by 0.4 m and is d = 2 mm thick. Its edges are insulated, and each face
    loses 10 W/(m² K) to the air. The elements are linear triangles. A random half of the nodes
    carry an actuator, and another random half a sensor. The choice is the same on every call.

    Parameters
    ----------
    spacing_m : float, default 0.0165
        The distance between nodes in metres, at most 0.05. The default gives about 1,000 nodes.

    Returns
    -------
    Plant
        The plant with its mesh. Inputs are in watts, states and outputs in kelvin above ambient,
        and time in seconds.

    Raises
    ------
    InputError
        If the spacing is not positive, or too wide to resolve the holes.

    Examples
    --------
    >>> import bandlq
    >>> plate = bandlq.perforated_plate(spacing_m=0.05)
    >>> plate.mesh.points.max(axis=0), plate.actuators == plate.states // 2
    (array([0.6, 0.4]), True)
    """
    if as_positive(spacing_m, "spacing_m") > 0.05:
        raise InputError(f"spacing_m must be at most 0.05 to resolve the holes, not {spacing_m}.")
    points = np.concatenate([_outline(spacing_m), _interior(spacing_m)])
    triangles = Delaunay(points).simplices
    triangles = triangles[_clearance(points[triangles].mean(axis=1)) > 0]
    basis = skfem.Basis(skfem.MeshTri(points.T.copy(), triangles.T.copy()), skfem.ElementTriP1())
    M, K = mass.assemble(basis), laplace.assemble(basis)
    B, C = random_placement(M.shape[0], 0.5, seed=1)
    return Plant(
        E=CAPACITY_J_PER_M3_K * THICKNESS_M * M,
        A=-CONDUCTIVITY_W_PER_M_K * THICKNESS_M * K - CONVECTION_W_PER_M2_K * M,
        B=B,
        C=C,
        mesh=Mesh(points, triangles),
    )


def _outline(spacing: float) -> Floats:
    corners = np.array([(0, 0), (WIDTH_M, 0), (WIDTH_M, HEIGHT_M), (0, HEIGHT_M)])
    pieces = [
        np.linspace(start, end, round(np.linalg.norm(end - start) / spacing), endpoint=False)
        for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True)
    ]
    for x, y, radius in HOLES_M:
        count = max(6, round(2 * np.pi * radius / spacing))
        angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
        pieces.append(np.column_stack([x + radius * np.cos(angle), y + radius * np.sin(angle)]))
    return np.concatenate(pieces)


def _interior(spacing: float) -> Floats:
    """A shaken triangular lattice, kept clear of the outline."""
    x, y = np.meshgrid(np.arange(0, WIDTH_M, spacing), np.arange(0, HEIGHT_M, spacing * 0.75**0.5))
    x[::2] += spacing / 2
    points = np.column_stack([x.ravel(), y.ravel()])
    points += np.random.default_rng(0).uniform(-0.2, 0.2, points.shape) * spacing
    return points[_clearance(points) > 0.5 * spacing]


def _clearance(points: Floats) -> Floats:
    """The distance to the nearest edge of the plate, negative outside it."""
    x, y = points.T
    holes = [np.hypot(x - cx, y - cy) - radius for cx, cy, radius in HOLES_M]
    return np.asarray(np.min([x, WIDTH_M - x, y, HEIGHT_M - y, *holes], axis=0))
