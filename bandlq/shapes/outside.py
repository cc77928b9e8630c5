"""The surface that shows a plant's field, also where its model came without one."""

import numpy as np
import scipy.sparse as sp

from bandlq.shapes.cells import filling
from bandlq.shapes.nodes import node_graph
from bandlq_model.arrays import Floats, Indices
from bandlq_model.plant.mesh import Surface
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import node_count

_MOST_FILLED = {2: 300_000, 3: 40_000}  # nodes, by dimension: Delaunay then takes some seconds
_COVERED = 0.9  # of the nodes. With fewer in its cells, a filling would hide part of the body.
_FLAT = 1e-9


def surface_of(plant: Plant, x: Floats) -> Surface | None:
    """None for a line, for a plant without coordinates, and where no surface can be afforded.

    Where a node has several states, as a structure's does, the surface shows the largest in x.
    """
    if (mesh := plant.mesh) is None:
        return None
    if mesh.surface:  # one that is fixed all over would show nothing of the field
        return mesh.surface if (mesh.surface.states >= 0).any() else None
    n = node_count(plant)
    points, triangles = mesh.points[:n], mesh.triangles
    states: Indices = np.arange(n, dtype=np.int32)
    if triangles is None:
        points, states, graph = _merged(points, node_graph(plant), x[:n])
        if len(points) > _MOST_FILLED.get(int(spanned(points).sum()), 0):
            return None
        cells = filling(points, graph)
        if cells is None or np.unique(cells).size < _COVERED * len(points):
            return None
        triangles = cells if cells.shape[1] == 3 else unshared_sides(cells)
    no_pads = np.empty((0, 2, points.shape[1]))
    return Surface(points, triangles % n, states, np.zeros(len(points)), no_pads, no_pads)


def spanned(points: Floats) -> Floats:
    """For each axis, whether the points differ along it."""
    widths = np.ptp(points, axis=0)
    return widths > _FLAT * widths.max()


def unshared_sides(cells: Indices) -> Indices:
    """The sides that belong to one cell only: the rim of triangles, or the outside of a solid."""
    cells = np.sort(cells, axis=1)
    sides = np.concatenate([np.delete(cells, corner, axis=1) for corner in range(cells.shape[1])])
    sides = sides[np.lexsort(sides.T)]
    new = np.concatenate([[True], (sides[1:] != sides[:-1]).any(axis=1), [True]])
    return sides[new[:-1] & new[1:]]


def _merged(points: Floats, graph: sp.csr_array, x: Floats) -> tuple[Floats, Indices, sp.csr_array]:
    """One node for each distinct point, the state with the largest value there, and their graph."""
    order = np.argsort(-abs(x), kind="stable").astype(np.int32)
    distinct, first, labels = np.unique(points[order], True, True, axis=0)
    gather = sp.csr_array((np.ones(order.size), (labels.ravel(), order)))
    return distinct, order[first], sp.csr_array(gather @ graph.astype(bool) @ gather.T)
