"""Share K's rows and the sensors among gateways, so that few samples cross between them."""

from dataclasses import dataclass

import numpy as np
import pymetis
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bandlq_model.arrays import Indices, as_count, row_of_entries
from bandlq_model.errors import InputError

PER_ACTUATOR = "per-actuator"


@dataclass(frozen=True, eq=False)
class Partition:
    """The gateway of each actuator and of each sensor.

    A sensor is wired to a gateway that uses it. One that no row of K names has gateway −1.
    """

    gateways: int
    actuator_gateway: Indices
    sensor_gateway: Indices
    links: dict[tuple[int, int], Indices]  # (sender, receiver): the sensors that it carries

    @property
    def crossing_samples(self) -> int:
        """How many samples pass between gateways in one period."""
        return sum(sensors.size for sensors in self.links.values())


def partition(K: sp.csr_array, gateways: int | str) -> Partition:
    """Split among `gateways`, a count or "per-actuator". Every gateway gets an actuator."""
    m = K.shape[0]
    if isinstance(gateways, str) and gateways != PER_ACTUATOR:
        raise InputError(f"gateways must be a positive count or {PER_ACTUATOR}, not {gateways!r}.")
    count = m if gateways == PER_ACTUATOR else as_count(gateways, "gateways")
    if count > m:
        raise InputError(f"There are {m} actuators, too few for {count} gateways.")
    home = _actuator_gateways(K, count)

    uses = sp.csr_array(
        (np.ones(K.nnz), (K.indices, home[row_of_entries(K)])), shape=(K.shape[1], count)
    )
    # Among gateways that use a sensor equally often, the one that weighs it most takes it.
    weights = sp.csr_array((abs(K.data), (K.indices, home[row_of_entries(K)])), shape=uses.shape)
    score = uses + weights / (1 + weights.sum())
    owner = np.where(np.diff(uses.indptr) > 0, score.argmax(axis=1), -1)

    sensors, users = uses.nonzero()
    away = owner[sensors] != users
    carried = sp.csr_array(
        (np.ones(away.sum()), (owner[sensors[away]], users[away])), shape=(count, count)
    )
    in_link_order = sensors[away][np.lexsort((users[away], owner[sensors[away]]))]
    pieces = np.split(in_link_order, np.cumsum(carried.data).astype(int))
    pairs = zip(row_of_entries(carried).tolist(), carried.indices.tolist(), strict=True)
    return Partition(count, home, owner, dict(zip(pairs, pieces[:-1], strict=True)))


def _actuator_gateways(K: sp.csr_array, count: int) -> Indices:
    m = K.shape[0]
    if count in (1, m):
        return np.arange(m) % count
    if 4 * count > m or not K.nnz:  # METIS needs room to balance, so deal them out in band order
        graph = sp.csr_array(abs(K) @ abs(K).T)
        return np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)) * count // m
    return _fill_empty(_metis(K, count), count)


def _metis(K: sp.csr_array, count: int) -> Indices:
    """Cut the graph of actuators and sensors, with the actuators alone kept in balance."""
    m, p = K.shape
    graph = sp.block_array([[None, K], [K.T, None]], format="csr")
    cut = pymetis.part_graph(
        count,
        pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64)),
        vweights=np.repeat([1, 0], [m, p]),
        recursive=True,
        options=pymetis.Options(seed=0, ncuts=4),
    )
    return np.array(cut.vertex_part[:m])


def _fill_empty(home: Indices, count: int) -> Indices:
    for empty in np.flatnonzero(np.bincount(home, minlength=count) == 0):
        home[np.argmax(home == np.bincount(home).argmax())] = empty
    return home
