"""Where a plant's states lie."""

from dataclasses import dataclass

import numpy as np

from bandlq_model.arrays import Floats, Indices, MatrixLike, as_dense
from bandlq_model.errors import InputError


@dataclass(frozen=True, eq=False)
class Surface:
    """What can be seen of a body: a sheet, or the outside of a solid, with its fixed nodes too."""

    points: Floats  # in two columns for a flat sheet, and else in three
    triangles: Indices
    states: Indices  # of each point, or −1 where it is fixed
    held: Floats  # the value of each point that is fixed
    actuator_outlines: Floats  # the edges of all pads, as segments × 2 ends × coordinates
    sensor_outlines: Floats

    def field(self, x: Floats) -> Floats:
        """The value at each point, in the state x."""
        return np.where(self.states >= 0, x[self.states], self.held)


@dataclass(frozen=True, init=False, eq=False)
class Mesh:
    """The coordinates of a plant's states, for pictures and exported fields.

    A mesh has no effect on a design.

    Parameters
    ----------
    points : array_like
        One row of 1 to 3 coordinates for each state. A flat vector gives points on a line.
    triangles : array_like, optional
        Rows of three indices into `points`, counted from 0. Without them, a picture shows the nodes
        only.
    surface : optional
        The `surface` of another mesh with the same points. `load_plant` sets it.

    Attributes
    ----------
    points : numpy.ndarray
        The coordinates, read-only, with one row for each state.
    triangles : numpy.ndarray or None
        The corners of each triangle, read-only.
    surface : object or None
        For a model that bandlq built, the sheet or the outside of the solid, with its fixed nodes
        too. It has `points` and `triangles`, and `surface.field(x)` gives the value at each point.
        `actuator_outlines` and `sensor_outlines` hold the edges of the pads, as pairs of points.

    Raises
    ------
    InputError
        If either array has the wrong shape, a coordinate is not finite, or a triangle names a point
        that does not exist.

    Examples
    --------
    >>> import bandlq
    >>> mesh = bandlq.Mesh([[0, 0], [1, 0], [0, 1]], triangles=[[0, 1, 2]])
    >>> mesh.points.shape, mesh.triangles.shape
    ((3, 2), (1, 3))
    """

    points: Floats
    triangles: Indices | None
    surface: Surface | None

    def __init__(
        self,
        points: MatrixLike,
        triangles: MatrixLike | None = None,
        *,
        surface: Surface | None = None,
    ) -> None:
        points = as_dense(points, "points")
        if points.ndim == 1:
            points = points[:, None]
        if points.ndim != 2 or points.shape[1] not in (1, 2, 3) or not np.isfinite(points).all():
            raise InputError("points must hold one row of 1 to 3 finite coordinates for each node.")
        points.flags.writeable = False
        if triangles is not None:
            corners = as_dense(triangles, "triangles")
            if corners.shape[1:] != (3,) or not np.isin(corners, np.arange(len(points))).all():
                raise InputError(
                    f"triangles must hold rows of 3 node numbers from 0 to {len(points) - 1}."
                )
            triangles = corners.astype(np.int32)
            triangles.flags.writeable = False
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "triangles", triangles)
        object.__setattr__(self, "surface", surface)
