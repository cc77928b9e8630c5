"""What to draw a plant on: its surface, its mesh or a layout of its graph, thinned for a page."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree, QhullError

from bandlq.reports.plots.graph_layout import graph_layout
from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_model.arrays import Floats, Indices
from bandlq_model.plant.mesh import Surface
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
    # The edges of the actuators' pads and of the sensors', each as two rows for its ends.
    outlines: tuple[Floats, ...] = (np.empty((0, 3)),) * 2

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
    """The shape of a plant without lags, and where each state lies. It is centred and 1 wide."""
    mesh = plant.mesh
    if mesh is not None and mesh.surface is not None:
        return _on_the_surface(mesh.surface, mesh.points)
    graph = coupling_graph(plant.E, plant.A)
    places = _laid_out(plant, graph) if mesh is None else mesh.points
    places = _framing(places)(places)
    triangles = _NO_TRIANGLES if mesh is None or mesh.triangles is None else mesh.triangles
    shape = _thinned(Shape(places, graph, triangles), MOST_NODES)
    if mesh is not None and places.shape[1] == 2 and not shape.triangles.size:
        shape = replace(shape, triangles=_triangulated(shape))
    return shape, places


def _on_the_surface(surface: Surface, places: Floats) -> tuple[Shape, Floats]:
    """A solid's inner nodes are in no triangle, and show only where it is cut open."""
    framed = _framing(surface.points)
    places, skin = framed(places), framed(surface.points)
    inner = np.delete(places, surface.states[surface.states >= 0], axis=0)
    room = min(len(inner), MOST_NODES // 3)
    shape = _thinned(_unlinked(skin, surface.triangles), MOST_NODES - room)
    if room:
        inner = _thinned(_unlinked(inner, _NO_TRIANGLES), room).points
        shape = _unlinked(np.vstack([shape.points, inner]), shape.triangles)
    pads = surface.actuator_outlines, surface.sensor_outlines
    ends = tuple(framed(each.reshape(-1, surface.points.shape[1])) for each in pads)
    return replace(shape, outlines=ends), places


def _unlinked(points: Floats, triangles: Indices) -> Shape:
    return Shape(points, sp.csr_array((len(points), len(points))), triangles)


def _thinned(shape: Shape, most: int) -> Shape:
    shape = shape.merged(_cells(shape.points, 1e-9))
    size = 0.5 * most ** (-1 / shape.points.shape[1])
    while len(shape.points) > most:
        if (cells := _cells(shape.points, size)).max() < most:
            shape = shape.merged(cells)
        size *= 1.2
    return shape


def _laid_out(plant: Plant, graph: sp.csr_array) -> Floats:
    nodes = node_of_states(plant.E, plant.A) if is_second_order(plant) else np.arange(plant.states)
    gather = _gather(nodes)
    points = graph_layout(sp.csr_array(gather @ graph @ gather.T))[nodes]
    spread = points.std(axis=0)
    widest, middle, thinnest = order = np.argsort(-spread, kind="stable")
    if spread[middle] <= _THIN * spread[widest]:
        return points[:, order[:1]]
    return points[:, order[: 3 if spread[thinnest] > _FLAT * spread[widest] else 2]]


def _framing(body: Floats) -> Callable[[Floats], Floats]:
    """The map that centres `body`, makes it 1 wide, and drops the axes along which it is flat."""
    extent, centre = np.ptp(body, axis=0), (body.min(axis=0) + body.max(axis=0)) / 2
    axes = np.flatnonzero(extent > 1e-9 * extent.max()) if extent.any() else np.zeros(1, int)
    return lambda points: (points[:, axes] - centre[axes]) / (extent.max() or 1.0)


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
