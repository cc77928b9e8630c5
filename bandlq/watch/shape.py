"""What to draw a plant on: its mesh, or a layout of its graph, thinned to what a page can show."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree, QhullError

from bandlq.reports.plots.graph_layout import graph_layout
from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_model.arrays import Floats, Indices
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import is_second_order, node_of_states

MOST_NODES = 30_000  # the page numbers them in 16 bits
# In a layout, a direction with less than this share of the widest one's spread is not drawn.
_THIN, _FLAT = 0.05, 0.45
_NO_TRIANGLES = np.empty((0, 3), np.int32)


@dataclass(frozen=True, eq=False)
class Shape:
    points: Floats  # with as many columns as it has dimensions
    graph: sp.csr_array
    triangles: Indices

    def merged(self, labels: Indices) -> Self:
        """With one node for each label, at the mean of those that have it."""
        gather = _gather(labels)
        a, b, c = (corners := labels[self.triangles]).T
        return replace(
            self,
            points=gather @ self.points / gather.sum(axis=1)[:, None],
            graph=sp.csr_array(gather @ self.graph @ gather.T),
            triangles=corners[(a != b) & (b != c) & (a != c)],
        )

    def spacing(self) -> Floats:
        """How far each node is from those around it."""
        n, dimensions = self.points.shape
        distances, _ = KDTree(self.points).query(self.points, [min(dimensions + 2, n)])
        return np.where(distances[:, 0] > 0, distances[:, 0], 0.02)


def plant_shape(plant: Plant) -> tuple[Shape, Floats]:
    """The shape, and where each state lies. Both are centred, and one unit wide."""
    graph, mesh = coupling_graph(plant.E, plant.A), plant.mesh
    places = _laid_out(plant, graph) if mesh is None else _spanning(mesh.points)
    places = (places - (places.min(axis=0) + places.max(axis=0)) / 2) / (_width(places) or 1.0)
    triangles = _NO_TRIANGLES if mesh is None or mesh.triangles is None else mesh.triangles
    shape = Shape(places, graph, triangles).merged(_cells(places, 1e-9))
    size = 0.5 * MOST_NODES ** (-1 / places.shape[1])
    while len(shape.points) > MOST_NODES:
        if (cells := _cells(shape.points, size)).max() < MOST_NODES:
            shape = shape.merged(cells)
        size *= 1.2
    if mesh is not None and places.shape[1] == 2 and not shape.triangles.size:
        shape = replace(shape, triangles=_triangulated(shape))
    return shape, places


def _laid_out(plant: Plant, graph: sp.csr_array) -> Floats:
    nodes = node_of_states(plant.E, plant.A) if is_second_order(plant) else np.arange(plant.states)
    gather = _gather(nodes)
    points = graph_layout(sp.csr_array(gather @ graph @ gather.T))[nodes]
    spread = points.std(axis=0)
    widest, middle, thinnest = order = np.argsort(-spread, kind="stable")
    if spread[middle] <= _THIN * spread[widest]:
        return points[:, order[:1]]
    return points[:, order[: 3 if spread[thinnest] > _FLAT * spread[widest] else 2]]


def _spanning(points: Floats) -> Floats:
    """Without the axes along which nothing varies."""
    varies = np.ptp(points, axis=0) > 1e-9 * _width(points)
    return points[:, varies] if varies.any() else points[:, :1]


def _triangulated(shape: Shape) -> Indices:
    """Delaunay's triangles, less those that span a hole: their corners are not neighbours."""
    with suppress(QhullError, ValueError):  # too few points, or all in a line
        corners = Delaunay(shape.points).simplices
        near = shape.graph @ shape.graph
        sides = near[corners.ravel(), np.roll(corners, 1, axis=1).ravel()]
        return corners[(sides.reshape(-1, 3) != 0).all(axis=1)]
    return _NO_TRIANGLES


def _cells(points: Floats, size: float) -> Indices:
    """A label for each point, the same within a cell of a grid."""
    return np.unique(np.round(points / size).astype(np.int64), axis=0, return_inverse=True)[
        1
    ].ravel()


def _gather(labels: Indices) -> sp.csr_array:
    return sp.csr_array((np.ones(labels.size), (labels, np.arange(labels.size))))


def _width(points: Floats) -> float:
    return float(np.ptp(points, axis=0).max())
