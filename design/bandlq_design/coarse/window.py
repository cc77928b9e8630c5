"""A window: some zones with those around them, cut out of the plant, fit for a worker."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_design.coarse.body import Body
from bandlq_design.coarse.means import Means
from bandlq_design.coarse.zones import Zones
from bandlq_design.dense.discrete import held
from bandlq_design.linalg.factors import Factors
from bandlq_design.linalg.patch_cover import compact_parts, submatrix
from bandlq_model.arrays import Floats, Indices, distinct
from bandlq_model.plant.weights import Weights


@dataclass(frozen=True, eq=False)
class Sampled:
    """x⁺ = A x + B u + w and y = C x, with the cost yᵀ Q y + uᵀ R u. W is the covariance of w."""

    A: Floats
    B: Floats
    C: Floats
    W: Floats
    Q: Floats
    R: Floats


@dataclass(frozen=True, eq=False)
class Window:
    """`actuators`, `sensors` and `states` hold the plant's numbers, and the last are coarse.

    Only what is found for the `core`, which has places in `actuators`, holds for the plant.
    """

    actuators: Indices
    sensors: Indices
    states: Indices
    core: Indices
    state_zones: Indices  # places in `actuators`
    sensor_zones: Indices
    graph: sp.csr_array  # of the zones
    smooth: Floats | None  # as in `Body`, on the coarse states
    behind: Floats
    _fine: tuple[sp.csr_array, ...]  # E, A, B, C, the load, Q and R
    _basis: tuple[sp.csr_array, ...]  # the means; unless they are all states, the energy and twins

    def sampled(self, period_s: float) -> Sampled:
        A, B, C, W = self.continuous
        A, B, W = held(A, B, W, period_s)
        return Sampled(A, B, C, W, *(weight.toarray() for weight in self._fine[5:]))

    @cached_property
    def continuous(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and W of x' = A x + B u + w, by Galerkin's method."""
        E, A, B, C, load = self._fine[:5]
        P = self._fields()
        reduced = *(P.T @ (matrix @ P) for matrix in (E, A, load)), (B.T @ P).T, C @ P
        E, A, load, B, C = (each.toarray() if sp.issparse(each) else each for each in reduced)
        inverse = np.linalg.inv(E)
        return inverse @ A, inverse @ B, C, inverse @ load @ inverse.T

    def _fields(self) -> Floats | sp.csr_array:
        """For each coarse state, the field of least energy that has that mean and no other."""
        if len(self._basis) == 1:
            return sp.csr_array(sp.diags_array(1 / self._basis[0].diagonal()))
        means, energy, twin, coarse_twin = self._basis
        own = np.diff(coarse_twin.indptr) == 0
        responses = Factors(energy).solve(means[own].T.toarray(order="C"))
        P = np.zeros(means.shape[::-1])
        P[:, own] = responses @ np.linalg.inv(means[own] @ responses)
        pairs = coarse_twin.tocoo()
        P[:, pairs.row] = twin @ P[:, pairs.col] / pairs.data
        return P


@dataclass(frozen=True, eq=False)
class Windows:
    """Cuts windows out of one coarse model."""

    body: Body
    zones: Zones
    means: Means
    weights: Weights

    @cached_property
    def owned(self) -> sp.csr_array:
        """A row for each zone, with its coarse states."""
        return self.means.of_zones(self.zones.count)

    def size(self, zones: Indices) -> int:
        return int(np.diff(self.owned.indptr)[zones].sum())

    def hops_within(self, core: Indices, states: int) -> int:
        """The most that keep a window to that many coarse states, and at least one."""
        hops, zones = 1, self.zones.around(core, 1)
        while (wider := self.zones.around(zones, 1)).size > zones.size and self.size(
            wider
        ) <= states:
            hops, zones = hops + 1, wider
        return hops

    def cores(self, zones_in_each: float) -> list[Indices]:
        return compact_parts(self.zones.graph, round(self.zones.count / zones_in_each))

    def whole(self) -> Window:
        return self.around(np.arange(self.zones.count), 0)

    def around(self, core: Indices, hops: int, *, insulated: bool = True) -> Window:
        """Beyond its edge the plant follows the smooth field if `insulated`, or is at zero."""
        body, plant, means = self.body, self.body.plant, self.means
        zones = self.zones.around(core, hops)
        sensors, states = (
            np.sort(each[zones].indices) for each in (self.zones.sensors, self.owned)
        )
        rows = means.rows[states]
        fine = distinct(np.append(self.zones.members[zones].indices, rows.indices))
        E, A, load = (submatrix(matrix, fine, fine) for matrix in (plant.E, plant.A, body.load))
        energy = None if means.whole else submatrix(body.energy, fine, fine)
        if insulated and zones.size < self.zones.count and (smooth := body.smooth) is not None:
            beyond = smooth * body.nodes
            beyond[fine] = 0
            per_field = body.nodes[fine] / np.where(body.nodes, smooth, 1.0)[fine]
            more_E, more_A = (
                sp.diags_array(per_field * (M[fine] @ beyond)) for M in (plant.E, body.loose)
            )
            E, A, load = E + more_E, A + more_A, load + more_E
            energy = None if energy is None else energy + more_E - more_A / body.rate
        B, C = submatrix(plant.B, fine, zones), submatrix(plant.C, sensors, fine)
        Q, R = submatrix(self.weights.Q, sensors, sensors), submatrix(self.weights.R, zones, zones)
        rows = submatrix(means.rows, states, fine)
        twins = submatrix(body.twin, fine, fine), submatrix(means.twin, states, states)
        return Window(
            actuators=zones,
            sensors=sensors,
            states=states,
            core=zones.searchsorted(core),
            state_zones=zones.searchsorted(means.zones[states]),
            sensor_zones=zones.searchsorted(self.zones.of_sensors[sensors]),
            graph=submatrix(self.zones.graph, zones, zones),
            smooth=None if body.smooth is None else rows @ body.smooth[fine],
            behind=(rows @ submatrix(body.behind, fine, zones)).toarray(),
            _fine=(E, A, B, C, load, Q, R),
            _basis=(rows,) if energy is None else (rows, sp.csr_array(energy), *twins),
        )
