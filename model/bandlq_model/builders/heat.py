"""Heat and convection-diffusion in a rectangle or a brick."""

from collections.abc import Sequence

from bandlq_model.arrays import MatrixLike, as_number, as_positive
from bandlq_model.builders.box import discretise_box
from bandlq_model.builders.random_placement import random_placement
from bandlq_model.errors import InputError
from bandlq_model.plant.plant import Plant


def heat(
    nodes: Sequence[int],
    element: str | None = None,
    *,
    size: MatrixLike = 1.0,
    conductivity: float = 1.0,
    capacity: float = 1.0,
    velocity: MatrixLike = 0.0,
    loss: float = 0.0,
    boundary: str = "fixed",
    fraction: float = 0.5,
    seed: int = 1,
) -> Plant:
    """capacity · (∂T/∂t + velocity · ∇T) = conductivity · ΔT − loss · T + point sources.

    `nodes` counts the states along each of 2 or 3 axes. `element` is "triangle" (the default in
    2D), "quadrilateral", "tetrahedron" (the default in 3D), "hexahedron", or "difference" for
    finite differences. The boundary is "fixed" at zero or "insulated". Actuators and sensors each
    sit on a random `fraction` of the nodes.

    Convection is not upwinded, so keep capacity · velocity · spacing under 2 · conductivity.

    >>> heat((4, 5, 6), "hexahedron")
    Plant(states=120, actuators=60, sensors=60)
    """
    if boundary not in ("fixed", "insulated"):
        raise InputError(f'boundary must be "fixed" or "insulated", not {boundary!r}.')
    conductivity = as_positive(conductivity, "conductivity")
    capacity, loss = as_positive(capacity, "capacity"), as_number(loss, "loss")
    box = discretise_box(nodes, size, element, boundary == "fixed", velocity)
    A = -conductivity * box.stiffness - capacity * box.convection - loss * box.mass
    B, C = random_placement(A.shape[0], fraction, seed)
    return Plant(A, B, C, capacity * box.mass, mesh=box.mesh)
