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
    """Build a plant for heat conduction, or convection and diffusion, in a rectangle or a brick.

        capacity · (∂T/∂t + velocity · ∇T) = conductivity · ΔT − loss · T + point sources

    Any consistent units will do. Convection is not upwinded, so keep
    `capacity · velocity · spacing` under `2 · conductivity`, where the spacing is that of the
    nodes.

    Parameters
    ----------
    nodes : sequence of 2 or 3 ints
        The number of free nodes along each axis, at least 2. Each free node is a state.
    element : str, optional
        In 2D, "triangle" (the default) or "quadrilateral". In 3D, "tetrahedron" (the default) or
        "hexahedron". In either, "difference" gives finite differences.
    size : float or vector, default 1
        The length of every side, or of each.
    conductivity : float, default 1
        The thermal conductivity, above zero.
    capacity : float, default 1
        The heat capacity of a unit volume, above zero.
    velocity : vector, default 0
        The velocity of the flow, with one component for each axis.
    loss : float, default 0
        The heat that a unit volume loses for each degree. A negative loss can make the plant
        unstable.
    boundary : {"fixed", "insulated"}, default "fixed"
        Whether the boundary is held at zero, or lets no heat through by conduction.
    fraction : float, default 0.5
        The share of the nodes that get an actuator, rounded down. As many get a sensor. Both sets
        are picked at random, independently of each other.
    seed : int, default 1
        The seed that picks the actuators' nodes. The sensors take the next one.

    Returns
    -------
    Plant
        The plant with its mesh. An actuator puts heat into its node, and a sensor reads its node's
        temperature.

    Raises
    ------
    InputError
        If an argument is out of range, or there would be over 20 million nodes.

    Examples
    --------
    >>> import bandlq
    >>> bandlq.models.heat((4, 5, 6), "hexahedron")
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
