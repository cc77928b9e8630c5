"""Cells to draw a field on, for a mesh that has only its points."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, QhullError

from bandlq_model.arrays import Floats, Indices

_FLAT = 1e-9


def filling(points: Floats, graph: sp.csr_array) -> Indices | None:
    """The Delaunay cells whose corners lie close in the graph, so holes stay open."""
    spread = np.ptp(points, axis=0)
    points = points[:, spread > _FLAT * spread.max()]
    if points.shape[1] == 0:
        return None
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0], kind="stable")
        cells = np.column_stack([order[:-1], order[1:]])
    else:
        try:
            cells = Delaunay(points - points.mean(axis=0)).simplices
        except QhullError:  # too few points, or all in one slanting plane
            return None
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    volume, links = np.linalg.det(edges), graph.astype(bool)
    keep, near = abs(volume) > _FLAT * np.linalg.norm(edges, axis=2).prod(axis=1), links
    for _ in range(points.shape[1] - 1):  # across a cube of finite differences
        near = near @ links
    for first, second in combinations(cells.T, 2):
        keep &= near[first, second]
    cells[volume < 0, :2] = cells[volume < 0, 1::-1]  # VTK wants positive volumes
    return cells[keep].astype(np.int32) if keep.any() else None
