"""What the page needs once: the shape, the channels on it, and how to colour between them."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from bandlq.performance.units import difference_unit
from bandlq.watch.figures import Channels, packed
from bandlq.watch.plant.shape import Shape, plant_shape
from bandlq_model.arrays import Floats, Indices, in_space
from bandlq_model.plant.plant import Plant

BLENDED, _MOST_EDGES = 8, 40_000


def scene(plant: Plant, actuators: Channels, sensors: Channels) -> dict[str, Any]:
    plant = plant.body  # a lag is nowhere, and its device is where it acts on the body
    shape, places = plant_shape(plant)
    edges = sp.triu(shape.graph, 1).tocoo()
    drawn = plant.mesh is None and edges.nnz <= _MOST_EDGES
    surface = plant.mesh.surface if plant.mesh else None
    where = "on the surface" if surface else "on the mesh"
    rows = {"actuators": (actuators, plant.B.T.tocsr()), "sensors": (sensors, plant.C)}
    return {
        "dimensions": shape.points.shape[1],
        "where": "on a layout of the graph" if plant.mesh is None else where,
        "quantity": sensors.drawn.name,
        "points": packed(in_space(shape.points)),
        "spacing": packed(shape.spacing()),
        "triangles": packed(shape.triangles, "<u4"),
        "edges": packed(np.column_stack([edges.row, edges.col]) if drawn else [], "<u4"),
        "skin": surface is not None,
    } | {
        key: _channels(channels, shape, _sites(matrix, places, pads=surface is not None), outlines)
        for (key, (channels, matrix)), outlines in zip(rows.items(), shape.outlines, strict=True)
    }


def blend(sites: Floats, points: Floats) -> tuple[Indices, Floats]:
    """For each point, the nearest sites and their weights, which sum to one.

    This is Shepard's interpolation with the weights of Franke and Little, ((R − d) / (R d))²,
    where R is the distance of the first site left out. At a site it gives that site's value.
    """
    k = min(BLENDED, len(sites))
    d, near = KDTree(sites).query(points, list(range(1, k + 2)))
    weights = (1 / (d[:, :k] + 1e-9) - 1 / (1.001 * d[:, k:] + 2e-9)) ** 2
    return near[:, :k], weights / weights.sum(axis=1, keepdims=True)


def _channels(channels: Channels, shape: Shape, sites: Floats, outlines: Floats) -> dict[str, Any]:
    numbers = channels.drawn.numbers
    near, weights = blend(sites[numbers], shape.points) if numbers.size else (numbers, np.empty(0))
    return {
        "names": channels.names,
        "units": channels.units,
        "differences": {unit: difference_unit(unit) for unit in set(channels.units)},
        "owners": channels.owners.tolist(),
        "quantity": channels.drawn.name,
        "unit": channels.drawn.unit,
        "points": packed(in_space(sites)),
        "outlines": packed(in_space(outlines)),
        "coloured": packed(numbers, "<u4"),
        "near": packed(numbers[near], "<u4"),
        "weights": packed(weights),
    }


def _sites(rows: sp.csr_array, places: Floats, pads: bool) -> Floats:
    """The centre of a pad. Any other row may be a ring, so gets its state nearest the centre."""
    weights = abs(rows)
    centres = weights @ places / np.maximum(weights.sum(axis=1), np.finfo(float).tiny)[:, None]
    if pads:
        return centres
    entries = weights.tocoo()
    distance = np.linalg.norm(places[entries.col] - centres[entries.row], axis=1)
    order = np.lexsort((distance, entries.row))
    filled = np.diff(weights.indptr) > 0
    centres[filled] = places[entries.col[order[weights.indptr[:-1][filled]]]]
    return centres
