"""Share K's rows and the sensors among gateways, so that few samples cross between them."""

from dataclasses import dataclass

import numpy as np
import pymetis
import scipy.sparse as sp

from bandlq_design.coarse.zones import strongest
from bandlq_design.kernels.graphs import band_order
from bandlq_design.kernels.thinning import keep_largest
from bandlq_design.law import Law
from bandlq_model.arrays import (
    Floats,
    Indices,
    MatrixLike,
    as_count,
    as_matrix,
    largest_in_rows,
    row_of_entries,
)
from bandlq_model.errors import InputError

PER_ACTUATOR = "per-actuator"
_CLOSEST = 9  # on a grid: a zone's own sensor, and those around it
_FINEST = 100  # METIS takes whole numbers as weights


@dataclass(frozen=True, eq=False)
class Partition:
    """The gateway of each actuator and each sensor, as `partition` returns it.

    A gateway is a process, usually on a board of its own, that computes the commands of some
    actuators. Gateways, actuators and sensors are all counted from 0.

    Attributes
    ----------
    gateways : int
        The number of gateways.
    actuator_gateway : numpy.ndarray
        The gateway of each actuator.
    sensor_gateway : numpy.ndarray
        The gateway to which each sensor is wired. It is −1 for a sensor that K does not use.
    links : dict
        For each pair (sender, receiver) of gateways that trade samples, the array of the sensors
        whose samples are sent.
    crossing_samples : int
        How many samples pass between gateways in one period.

    Examples
    --------
    Both actuators use sensor 0, and nobody uses sensor 2:

    >>> import bandlq, scipy.sparse
    >>> K = scipy.sparse.csr_array([[2.0, 0.0, 0.0], [1.0, 2.0, 0.0]])
    >>> shares = bandlq.partition(K, "per-actuator")
    >>> shares.sensor_gateway.tolist(), list(shares.links), shares.links[0, 1].tolist()
    ([0, 1, -1], [(0, 1)], [0])
    """

    gateways: int
    actuator_gateway: Indices
    sensor_gateway: Indices
    links: dict[tuple[int, int], Indices]  # (sender, receiver): the sensors that it carries

    @property
    def crossing_samples(self) -> int:
        """How many samples pass between gateways in one period."""
        return sum(sensors.size for sensors in self.links.values())


def partition(K: MatrixLike, gateways: int | str) -> Partition:
    """Share the actuators and sensors among gateways, so that few samples cross between them.

    A gateway is a process, usually on a board of its own, that computes the commands of some
    actuators. Each gets about the same number of actuators, and at least one. Each sensor is wired
    to the gateway that uses it most, which sends its samples to the others that need them.

    Parameters
    ----------
    K : matrix
        The output gain, from `output_feedback` or `Design.K`.
    gateways : int or "per-actuator"
        The number of gateways, at most that of the actuators.

    Returns
    -------
    Partition
        The gateway of each actuator and sensor, and the links between gateways.

    Raises
    ------
    InputError
        If K is no matrix, or `gateways` is neither a count in that range nor "per-actuator".

    Examples
    --------
    Eight actuators in a row each use their own sensor and the two beside it. Cut in the middle, the
    row needs one sample in each direction:

    >>> import bandlq, scipy.sparse
    >>> K = scipy.sparse.diags_array([1.0, 2.0, 1.0], offsets=[-1, 0, 1], shape=(8, 8)).tocsr()
    >>> bandlq.partition(K, 2).crossing_samples
    2
    """
    if not (sp.issparse(K) and K.format == "csr"):  # a design's stored zeros are links too
        K = as_matrix(K, "K")
    count = gateway_count(gateways, K.shape[0])
    home = _actuator_gateways(K, count)

    uses, weights = (_by_gateway(K, each, home, count) for each in (np.ones(K.nnz), abs(K.data)))
    # Among gateways that use a sensor equally often, the one that weighs it most takes it.
    score = uses + weights / (1 + weights.sum())
    return _linked(uses, home, np.where(np.diff(uses.indptr) > 0, score.argmax(axis=1), -1))


def partition_law(law: Law, gateways: int | str) -> Partition:
    """As `partition`, for any law. Under an observer, a sensor goes with its zone's actuator."""
    if law.observer is None:
        return partition(law.K, gateways)
    (m, p), heard, claimed = law.K.shape, law.heard(), claims(law)
    home = actuator_gateways(law, claimed, np.arange(m), count := gateway_count(gateways, m))
    owner = np.full(p, -1)
    owner[claimed.indices] = home[row_of_entries(claimed)]
    return _linked(_by_gateway(heard, np.ones(heard.nnz), home, count), home, owner)


def claims(law: Law) -> sp.csr_array:
    """Actuators × sensors: who should be wired to each sensor that is heard, by weight."""
    if (observer := law.observer) is None:
        return law.K
    heard = np.unique(law.heard().indices)
    zones = observer.zones[strongest(observer.H[heard])]
    return sp.csr_array((np.ones(heard.size), (zones, heard)), law.K.shape)


def actuator_gateways(law: Law, claimed: sp.csr_array, actuators: Indices, count: int) -> Indices:
    """Share these actuators among so many gateways. `claimed` is as `claims` gives it.

    On a small plant an observer's zones all hear each other, so the sizes of its gains must tell
    which are neighbours.
    """
    if law.observer and 1 < count < actuators.size:
        ties = keep_largest(law.K[actuators], _CLOSEST).power(2) @ claimed[actuators].T
        ties = sp.csr_array(ties)
        ties.data /= largest_in_rows(ties)[row_of_entries(ties)]
        graph = sp.csr_array(sp.triu(ties + ties.T, 1))
        if graph.nnz:
            graph.data = np.ceil(_FINEST * graph.data / graph.data.max())
            graph = sp.csr_array(graph + graph.T)
            return _fill_empty(_metis(graph, count, eweights=graph.data.astype(np.int64)), count)
    return _actuator_gateways(law.K[actuators], count)


def gateway_count(gateways: int | str, m: int) -> int:
    """What `gateways` asks for, with m actuators."""
    if isinstance(gateways, str) and gateways != PER_ACTUATOR:
        raise InputError(f"gateways must be a positive count or {PER_ACTUATOR}, not {gateways!r}.")
    count = m if gateways == PER_ACTUATOR else as_count(gateways, "gateways")
    if count > m:
        there = "is 1 actuator" if m == 1 else f"are {m} actuators"
        raise InputError(f"There {there}, too few for {count} gateways.")
    return count


def _by_gateway(K: sp.csr_array, values: Floats, home: Indices, count: int) -> sp.csr_array:
    """Sensors × gateways: the sums of `values`, which has one for each entry of K."""
    return sp.csr_array((values, (K.indices, home[row_of_entries(K)])), shape=(K.shape[1], count))


def _linked(uses: sp.csr_array, home: Indices, owner: Indices) -> Partition:
    count, (sensors, users) = uses.shape[1], uses.nonzero()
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
        return np.argsort(band_order(graph)) * count // m
    # The graph of actuators and sensors, with the actuators alone kept in balance.
    graph = sp.block_array([[None, K], [K.T, None]], format="csr")
    return _fill_empty(_metis(graph, count, vweights=np.repeat([1, 0], K.shape))[:m], count)


def _metis(graph: sp.csr_array, count: int, **weights: Indices) -> Indices:
    cut = pymetis.part_graph(
        count,
        pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64)),
        recursive=True,
        options=pymetis.Options(seed=0, ncuts=4),
        **weights,
    )
    return np.array(cut.vertex_part)


def _fill_empty(home: Indices, count: int) -> Indices:
    for empty in np.flatnonzero(np.bincount(home, minlength=count) == 0):
        home[np.argmax(home == np.bincount(home).argmax())] = empty
    return home
