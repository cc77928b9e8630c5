"""Share a plant's states and sensors among its actuators. Each actuator's share is its zone."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from bandlq_design.coarse.body import Body
from bandlq_design.linalg.local_solve import within
from bandlq_design.sparsity.masks import union
from bandlq_model.arrays import Floats, Indices, largest_in_rows, row_of_entries

_PAD = 0.3  # of a pad's largest weight: the nodes from which distances count
# The spacings to a sensor two zones away, in the next zone, on the border, and in the zone itself.
_FURTHER = np.array([2, 1, 0.01, 0])


class Zones:
    """A state belongs to the nearest actuator in `mesh`, the graph of E and A.

    `graph` links the zones that touch, or that a device reaches into. It has loops.
    """

    def __init__(self, body: Body, mesh: sp.csr_array) -> None:
        plant, self.mesh = body.plant, mesh
        self.count = m = plant.actuators
        home, depth = _nearest(sp.csr_array(abs(body.pads) + abs(body.behind).T * 1e-9), mesh)
        twins, lags = body.twin.tocoo(), body.behind.tocoo()
        home[twins.row], home[lags.row] = home[twins.col], lags.col
        self._places = strongest(abs(body.probes) + 1e-9 * abs(plant.C))
        self.of_sensors: Indices = home[self._places]
        self._depth = np.where(np.isfinite(depth), depth, plant.states)
        reading = plant.C.tocoo()
        follows = body.lags[reading.col] & ~body.driven[reading.col]
        home[reading.col[follows]] = self.of_sensors[reading.row[follows]]
        self.of_states = home
        self.members, self.sensors = grouped(home, m), grouped(self.of_sensors, m)
        self.touched = union(
            self.members,
            body.pads,
            sp.csr_array(plant.B.T),
            self.sensors @ union(body.probes, plant.C, body.probes @ body.twin.T),
        )
        links = (self.members @ union(mesh) + self.touched) @ self.members.T
        self.graph = union(links, sp.csr_array(links.T), sp.eye_array(m, format="csr"))

    def around(self, zones: Indices, hops: int) -> Indices:
        return within(self.graph, zones, hops)

    def innermost(self) -> int:
        """A zone with about as many others near it as any."""
        near = np.ones(self.count)
        for _ in range(8):
            near = self.graph @ near / 8
        return int(np.argsort(near, kind="stable")[int(0.9 * (self.count - 1))])

    def hops_to_sensors(self) -> sp.csr_array:
        """From each actuator to the sensors of the zones near it, roughly, and at least 1."""
        links = self.mesh.tocoo()
        first, second = self.of_states[links.row], self.of_states[links.col]
        spacing = (
            1 + 2 * np.median(self._depth[links.row][first != second])
            if (first != second).any()
            else 1
        )
        # A sensor on a border is as near to the actuators on both sides.
        beside = self.members @ union(self.mesh)[self._places].T
        once = self.graph @ self.sensors
        near = [self.sensors, union(beside), union(once), union(self.graph @ once)]
        steps = sp.csr_array(sum(1.0 * each for each in near))
        steps.data = (
            1
            + self._depth[self._places][steps.indices]
            + spacing * _FURTHER[steps.data.astype(int) - 1]
        )
        return steps


def grouped(groups: Indices, count: int) -> sp.csr_array:
    """A row for each group, with a one for each of its members."""
    return sp.csr_array(
        (np.ones(groups.size), (groups, np.arange(groups.size))), (count, groups.size)
    )


def strongest(rows: sp.csr_array) -> Indices:
    """The column of each row's largest entry. Rounding breaks no tie."""
    rows = sp.csr_array(abs(rows)).sorted_indices()
    rows.data = (rows.data / largest_in_rows(rows)[row_of_entries(rows)]).round(6)
    return np.asarray(rows.argmax(axis=1)).ravel()


def _nearest(pads: sp.csr_array, mesh: sp.csr_array) -> tuple[Indices, Floats]:
    """Each state's actuator, and the hops to it. Parts that no actuator reaches go to the first."""
    pads.data /= largest_in_rows(pads)[row_of_entries(pads)]
    pads.data[pads.data < _PAD] = 0
    pads.eliminate_zeros()
    by_state = sp.csr_array(pads.T)
    seeds = np.flatnonzero(np.diff(by_state.indptr))
    hops, _, source = dijkstra(mesh, True, seeds, True, True, min_only=True)
    return np.where(source >= 0, strongest(by_state)[np.maximum(source, 0)], 0), hops
