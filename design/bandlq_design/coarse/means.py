"""The coarse states: means over the sensors, the pads, and a few cells of each zone."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.coarse.body import Body
from bandlq_design.coarse.zones import Zones, grouped
from bandlq_design.linalg.patch_cover import compact_parts, submatrix, widened
from bandlq_model.arrays import Floats, Indices, distinct, on_columns

_NEW = 0.1  # of a mean's norm: how much of it must be no combination of the means before it


@dataclass(frozen=True, eq=False)
class Means:
    """Each row of `rows` is a coarse state, as weights on the plant's states.

    `twin` takes coarse velocities to their displacements, as in `Body`.
    """

    rows: sp.csr_array
    zones: Indices  # of each
    twin: sp.csr_array
    whole: bool  # whether they are simply the plant's states

    def of_zones(self, count: int) -> sp.csr_array:
        return grouped(self.zones, count)


def coarse_states(body: Body, zones: Zones, cells: int | None) -> Means:
    """Lags stay as they are, and so do the nodes of a zone with few. None keeps every state."""
    n, nodes = body.plant.states, sp.csr_array(zones.members * body.nodes)
    nodes.eliminate_zeros()
    identity = sp.diags_array(body.units(), format="csr")
    room = np.inf if cells is None else cells + 1 + np.diff(zones.sensors.indptr)
    fine = np.diff(nodes.indptr) > room
    if cells is None or not fine.any():
        return Means(identity, zones.of_states, body.twin, True)
    lumped = body.nodes & fine[zones.of_states]
    kept = np.flatnonzero(body.lags | (body.nodes & ~lumped))
    field = np.ones(n) if body.smooth is None else body.smooth
    weight = abs(body.plant.E) @ field
    blocks, homes = [identity[kept]], [zones.of_states[kept]]
    for zone in np.flatnonzero(fine).tolist():
        devices = sp.vstack([body.probes[_row(zones.sensors, zone)], body.pads[[zone]]], "csr")
        own = _row(nodes, zone)
        states = distinct(np.append(devices.indices, own))
        parts = compact_parts(submatrix(zones.mesh, own, own), cells, (weight * field)[own])
        rows = np.zeros((len(parts), states.size))
        for row, part in zip(rows, parts, strict=True):
            row[states.searchsorted(own[part])] = weight[own[part]]
        rows = np.vstack([on_columns(devices, states).toarray(), rows])
        rows = rows[_independent(rows * lumped[states])]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        blocks.append(widened(sp.csr_array(rows), states, n))
        homes.append(np.full(len(rows), zone))
    return _with_twins(sp.vstack(blocks, format="csr"), np.concatenate(homes), body)


def _with_twins(rows: sp.csr_array, homes: Indices, body: Body) -> Means:
    """Each mean of velocities gets the same mean of their displacements."""
    back = body.twin.copy()
    back.data = 1 / back.data
    twins = sp.csr_array(rows @ back.T)
    sizes = np.sqrt((twins * twins).sum(axis=1))
    moving = np.flatnonzero(sizes)
    count = homes.size + moving.size
    places = np.arange(homes.size, count), moving
    return Means(
        sp.vstack([rows, sp.diags_array(1 / sizes[moving]) @ twins[moving]], format="csr"),
        np.append(homes, homes[moving]),
        sp.csr_array((1 / sizes[moving], places), (count, count)),
        False,
    )


def _independent(rows: Floats) -> list[int]:
    chosen: list[int] = []
    basis = np.empty((0, rows.shape[1]))
    for index, row in enumerate(rows):
        rest = row - (basis @ row) @ basis
        if (size := np.linalg.norm(rest)) > _NEW * np.linalg.norm(row):
            basis = np.vstack([basis, rest / size])
            chosen.append(index)
    return chosen


def _row(matrix: sp.csr_array, row: int) -> Indices:
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
