"""Where a plant's states lie."""

from dataclasses import dataclass

import numpy as np

from bandlq_model.arrays import Floats, Indices, MatrixLike, as_dense
from bandlq_model.errors import InputError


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

    Attributes
    ----------
    points : numpy.ndarray
        The coordinates, read-only, with one row for each state.
    triangles : numpy.ndarray or None
        The corners of each triangle, read-only.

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

    def __init__(self, points: MatrixLike, triangles: MatrixLike | None = None) -> None:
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
