"""Cut an observer into the zones of each gateway."""

import hashlib

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bandlq_controller.config.law import ABSURD
from bandlq_controller.config.observer import Zones
from bandlq_controller.frames import Floats, Indices
from bandlq_deploy.fleet.tables import Table
from bandlq_design.design import Design
from bandlq_design.law import Law
from bandlq_design.sparsity.masks import union

# So much of the way from rest always counts in full as an innovation. Without sums the states start
# on target, and the first innovation is the whole way.
_OF_THE_WAY, _WITHOUT_SUMS = 0.25, 2.0


class ZoneCutter:
    """`sensors` has the columns of each zone's rows of K, Ki and L.

    The sum of actuator i has the number `observer.states + i` among the states.
    """

    def __init__(self, design: Design, x_rest: Floats) -> None:
        assert design.observer
        observer = self._observer = design.observer
        m, n = observer.commands.size, observer.states
        zone = sp.csr_array((np.ones(n), (observer.zones, np.arange(n))), (m, n))
        self.sensors = _pattern(union(observer.K) + zone @ union(observer.L))
        self._columns = _pattern(union(observer.F) + zone @ union(observer.A))
        modelled = np.setdiff1d(np.arange(n), observer.commands)
        ones = np.ones(modelled.size)
        self._rows = sp.csr_array((ones, (observer.zones[modelled], modelled)), (m, n))
        self._summed = observer.Ki is not None
        beside = observer.beside if self._summed else None
        self._beside = sp.csr_array((m, m)) if beside is None else beside
        self._targets = observer.at(design.x_ss, design.u_ss)
        # Without sums the law is linear from the start, so missing states are taken as on target.
        self._spans = (observer.at(x_rest, np.zeros(m)) - self._targets) * self._summed
        self._sensor_spans = design.plant.C @ x_rest - design.y_ss
        least, share = largest_innovations(design)
        self._largest = np.maximum(least, share * abs(self._sensor_spans))
        self._stable = design.cost.open_loop_stable
        self._digest = _digest(Law.of(observer))

    def of(self, actuators: Indices, sensors: Indices, table: Table) -> Zones:
        """`table` has the law's columns, and `sensors` all that the gateway hears."""
        observer, commands = self._observer, self._observer.commands[actuators]
        rows, columns = Table(self._rows[actuators]), Table(self._columns[actuators])
        rows.numbers = np.where(rows.filled, rows.numbers, commands[:, None])
        in_rows = np.isin(sensors, table.numbers[table.filled])
        H = Table(sp.csr_array(sp.diags_array(1.0 * in_rows) @ union(observer.H[sensors])))
        used = [each.numbers[each.filled] for each in (rows, columns, H)]
        states = np.unique(np.concatenate([commands, *used])).astype(np.int64)
        beside = Table(self._beside[actuators])
        others = np.setdiff1d(beside.numbers[beside.filled], actuators)
        sums = np.append(actuators, others) if self._summed else actuators[:0]
        order = np.argsort(sums, kind="stable")
        return Zones(
            digest=self._digest,
            states=np.append(states, observer.states + sums),
            targets=self._targets[states],
            spans=self._spans[states],
            anchors=sensors.searchsorted(observer.anchors[states]),
            commands=states.searchsorted(commands),
            rows=states.searchsorted(rows.numbers),
            columns=columns.places(states),
            F=columns.entries(observer.F, actuators),
            A=_blocks(observer.A, rows, columns),
            L=_blocks(observer.L, rows, table),
            H=H.entries(observer.H, sensors),
            H_columns=H.places(states),
            sensor_spans=self._sensor_spans[sensors],
            largest_innovation=self._largest[sensors],
            beside=states.size + order[beside.places(sums[order])],
            beside_factors=beside.entries(self._beside, actuators),
            largest_lead=None if self._stable else self._largest[sensors],
        )


def _pattern(matrix: sp.sparray) -> sp.csr_array:
    return sp.csr_array(matrix).sorted_indices()


def _blocks(matrix: sp.csr_array, rows: Table, columns: Table) -> NDArray[np.float32]:
    """The padding of `rows` is the commands, whose rows of A and L are empty."""
    blocks = np.zeros((*rows.numbers.shape, columns.numbers.shape[1]), np.float32)
    for slot, numbers in enumerate(rows.numbers.T):
        blocks[:, slot] = columns.entries(matrix, numbers)
    return blocks


def largest_innovations(design: Design) -> tuple[Floats, float]:
    """What takes an actuator through its whole range at once, and so out of the linear law; and the
    share of the way from rest that counts even if it is more.

    The states remember an innovation, so one wild reading would otherwise upset them for minutes.
    """
    law, ranges = design.law, design.limits.high - design.limits.low
    gains = sp.coo_array(law.K if law.Ki is None else law.K + design.period * law.Ki)
    strongest = np.full(design.plant.sensors, 2 / ABSURD)
    np.maximum.at(strongest, gains.col, abs(gains.data) / ranges[gains.row])
    return 1 / strongest, _WITHOUT_SUMS if law.Ki is None else _OF_THE_WAY


def _digest(law: Law) -> Indices:
    digest = hashlib.sha256()
    for numbers in law.numbers():
        digest.update(np.asarray(numbers, "<f8").tobytes())
    return np.frombuffer(digest.digest()[:16], "<u4").astype(np.int64)
