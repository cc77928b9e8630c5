"""What the page needs once: the shape, the channels on it, and how to colour between them."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bandlq.watch.figures import packed
from bandlq.watch.shape import Shape, plant_shape
from bandlq_deploy.fleet_file import FleetFile
from bandlq_model.arrays import Floats, Indices
from bandlq_model.errors import InputError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import displacements

BLENDED, _MOST_EDGES = 8, 40_000


def scene(plant: Plant, fleet: FleetFile) -> dict[str, Any]:
    shape, places = plant_shape(plant)
    owners = {
        "sensors": _owners([m.sensors for m in fleet.gateways], plant.sensors),
        "actuators": _owners([m.actuators for m in fleet.gateways], plant.actuators),
    }
    wired = owners["sensors"] >= 0
    # A velocity is read on the same spot as a displacement, and in another unit.
    still = np.diff(plant.C[:, : displacements(plant)].indptr) > 0
    mixed = (wired & still).any() and (wired & ~still).any() and displacements(plant)
    edges = sp.triu(shape.graph, 1).tocoo()
    drawn = plant.mesh is None and edges.nnz <= _MOST_EDGES
    sensors = _channels(shape, _sites(plant.C, places), wired & still if mixed else wired)
    actuators = _channels(shape, _sites(plant.B.T.tocsr(), places), owners["actuators"] >= 0)
    return {
        "dimensions": shape.points.shape[1],
        "where": "on a layout of the graph" if plant.mesh is None else "on the mesh",
        "quantity": "Displacements" if mixed else "Readings",
        "points": packed(_in_space(shape.points)),
        "spacing": packed(shape.spacing()),
        "triangles": packed(shape.triangles, "<u4"),
        "edges": packed(np.column_stack([edges.row, edges.col]) if drawn else [], "<u4"),
        "gateways": [member.name for member in fleet.gateways],
        "sensors": sensors | {"names": fleet.sensor_names, "owners": owners["sensors"].tolist()},
        "actuators": actuators
        | {"names": fleet.actuator_names, "owners": owners["actuators"].tolist()},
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


def _channels(shape: Shape, sites: Floats, coloured: NDArray[np.bool_]) -> dict[str, Any]:
    numbers = np.flatnonzero(coloured)
    near, weights = blend(sites[numbers], shape.points) if numbers.size else (numbers, np.empty(0))
    return {
        "points": packed(_in_space(sites)),
        "coloured": packed(numbers, "<u4"),
        "near": packed(numbers[near], "<u4"),
        "weights": packed(weights),
    }


def _sites(rows: sp.csr_array, places: Floats) -> Floats:
    """Of the states that each row touches, the one nearest their centre. A ring's is on it."""
    weights = abs(rows)
    centres = weights @ places / np.maximum(weights.sum(axis=1), np.finfo(float).tiny)[:, None]
    entries = weights.tocoo()
    distance = np.linalg.norm(places[entries.col] - centres[entries.row], axis=1)
    order = np.lexsort((distance, entries.row))
    filled = np.diff(weights.indptr) > 0
    centres[filled] = places[entries.col[order[weights.indptr[:-1][filled]]]]
    return centres


def _owners(wired: list[Indices], count: int) -> Indices:
    owners = np.full(count, -1)
    for gateway, numbers in enumerate(wired):
        if numbers.max(initial=-1) >= count:
            raise InputError("fleet.toml wires a channel that the design does not have.")
        owners[numbers] = gateway
    return owners


def _in_space(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
