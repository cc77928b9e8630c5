"""The coarse models of one plant, at the resolutions that the stages of a design ask for."""

from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_design.coarse.body import Body
from bandlq_design.coarse.means import coarse_states
from bandlq_design.coarse.window import Windows
from bandlq_design.coarse.zones import Zones
from bandlq_design.kernels.graphs import cheapest_matching
from bandlq_design.sparsity.natural import Natural
from bandlq_model.arrays import Indices

_BASIS_RATE = 0.05  # of the loop's rate
_STATES_PER_ZONE, _CELLS = 12, 4
_UNMATCHED = 1e3  # hops


class CoarseModels:
    """`rate` is about that of the closed loop, in 1/s."""

    def __init__(self, natural: Natural, rate: float) -> None:
        self.natural, self.body = natural, Body(natural.plant, _BASIS_RATE * rate)
        self.windows = cache(self._windows)

    @cached_property
    def zones(self) -> Zones:
        return Zones(self.body, self.natural.graph)

    def for_observer(self, wider: int) -> Windows:
        """Two states of a zone are taken by its command and its sum."""
        plant = self.natural.plant
        if plant.states <= (_STATES_PER_ZONE - 2) * plant.actuators * (1 + wider):
            return self.windows(None)
        return self.windows((_CELLS - self.body.rings) * 2**wider)

    def for_fitting(self) -> Windows:
        return self.windows(_CELLS)

    def for_measuring(self, cells: int, exact_up_to: int) -> Windows:
        return self.windows(None if self.natural.plant.states <= exact_up_to else cells)

    def partners(self, among: sp.sparray | None = None, own_zone: bool = False) -> Indices:
        """A sensor of its own near each actuator, or −1. The diagonal `among` picks sensors."""
        plant, zones = self.natural.plant, self.zones
        hops = zones.hops_to_sensors() * zones.sensors if own_zone else zones.hops_to_sensors()
        hops = sp.csr_array(hops if among is None else hops @ among)
        hops.eliminate_zeros()
        hops.data **= 2  # so that two sensors at a fair distance beat a near one and a far one
        spare = sp.diags_array(np.full(plant.actuators, _UNMATCHED * hops.data.max(initial=1)))
        found = cheapest_matching(sp.hstack([hops, spare], format="csr"))
        return np.where(found < plant.sensors, found, -1)

    def _windows(self, cells: int | None) -> Windows:
        means = coarse_states(self.body, self.zones, cells)
        return Windows(self.body, self.zones, means, self.natural.weights)
