"""A few neighbouring zones of a plant, as a small plant that behaves as they do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from bandlq_model.arrays import Floats, Indices, frozen
from bandlq_model.lags import Lags, System
from bandlq_model.plant.plant import Plant, unchecked_plant
from bandlq_model.plant.second_order import is_second_order, node_of_states

_SWEEPS = 4  # to the far ends of the body, between which its middle lies


@dataclass(frozen=True, eq=False)
class Window:
    """`plant` has these states of the whole plant's body, these actuators and these sensors."""

    plant: Plant
    nodes: Indices
    actuators: Indices
    sensors: Indices


class Layout:
    """Where the devices lie on a plant's body, by distance along its couplings."""

    def __init__(self, plant: Plant) -> None:
        self._plant, body = plant, plant.body
        self._node = node_of_states(body.E, body.A)
        members = sp.csr_array((np.ones(body.states), (np.arange(body.states), self._node)))
        links = sp.triu(members.T @ _both_ways(abs(body.E) + abs(body.A)) @ members, 1).tocsr()
        # Lengths that differ a little share out fairly the nodes halfway between two devices.
        links.data = np.random.default_rng(0).uniform(0.95, 1.05, links.nnz)
        self._links = _both_ways(links)
        self._pads, self._probes = (sp.csr_array(abs(M) @ members) for M in (body.B.T, body.C))

    @cached_property
    def from_the_middle(self) -> Indices:
        """The actuators, by their distance from the one in the middle of the body."""
        places = np.asarray(self._pads.argmax(axis=1)).ravel()
        nearest = furthest = self._distances(places[:1])[places]
        for _ in range(_SWEEPS):
            end = np.where(np.isfinite(nearest), nearest, -1).argmax()
            away = self._distances(places[[end]])[places]
            nearest, furthest = np.minimum(nearest, away), np.maximum(furthest, away)
        away = self._distances(places[[furthest.argmin()]])[places]
        return np.argsort(away, kind="stable").astype(np.int32)

    def cells(self, actuators: Indices, sensors: Indices | None = None) -> Indices:
        """The body's states that are nearer to these devices than to the others of their kind."""
        kinds = [(self._pads, actuators), *([] if sensors is None else [(self._probes, sensors)])]
        own = np.concatenate([devices[chosen].indices for devices, chosen in kinds])
        other = np.concatenate(
            [
                devices[np.setdiff1d(np.arange(devices.shape[0]), chosen)].indices
                for devices, chosen in kinds
            ]
        )
        near = self._distances(own)
        inside = np.isfinite(near) & (near <= self._distances(other))
        return np.flatnonzero(inside[self._node]).astype(np.int32)

    def sensors_among(self, actuators: Indices) -> Indices:
        """The sensors that read the cells of these actuators."""
        read = abs(self._plant.body.C)[:, self.cells(actuators)]
        return np.flatnonzero(np.diff(read.indptr)).astype(np.int32)

    def window(self, actuators: Indices, sensors: Indices) -> Window:
        """The cut is insulated, as if the rest moved alike. A structure is held still there."""
        plant, body = self._plant, self._plant.body
        if (actuators.size, sensors.size) == (plant.actuators, plant.sensors):
            return Window(plant, np.arange(body.states, dtype=np.int32), actuators, sensors)
        nodes, held = self.cells(actuators, sensors), is_second_order(body)

        def cut(matrix: sp.csr_array) -> sp.csr_array:
            inner = (rows := matrix[nodes])[:, nodes]
            return inner if held else inner + sp.diags_array(rows.sum(axis=1) - inner.sum(axis=1))

        system = System(
            cut(body.A), body.B[nodes][:, actuators], body.C[sensors][:, nodes], cut(body.E)
        )
        lags = plant.lags and Lags(plant.lags.actuators_s[actuators], plant.lags.sensors_s[sensors])
        return Window(with_lags(system, lags, body.E_is_definite), nodes, actuators, sensors)

    def _distances(self, nodes: Indices) -> Floats:
        if not nodes.size:
            return np.full(self._links.shape[0], np.inf)
        return np.asarray(dijkstra(self._links, indices=np.unique(nodes), min_only=True))


def with_lags(body: System, lags: Lags | None, E_is_definite: bool) -> Plant:
    """A plant without labels, from a body that was derived from a checked one."""
    whole = lags.added_to(body) if lags else body
    A, B, C, E = (frozen(sp.csr_array(matrix)) for matrix in whole)
    plant = unchecked_plant(A, B, C, E, E_is_definite)
    vars(plant).update(lags=lags)
    return plant


def _both_ways(links: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(links + links.T)
