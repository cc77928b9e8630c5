"""Put actuators or sensors on random nodes."""

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import Indices, as_count, as_positive
from bandlq_model.errors import InputError


def random_nodes(total: int, fraction: float, seed: int) -> Indices:
    """⌊fraction · total⌋ distinct nodes, in rising order."""
    if as_positive(fraction, "fraction") > 1:
        raise InputError(f"fraction must be at most 1, not {fraction}.")
    count = int(total * fraction)
    if count == 0:
        raise InputError(f"fraction = {fraction} of {total} nodes is less than one node.")
    rng = np.random.default_rng(as_count(seed, "seed", least=0))
    return np.sort(rng.choice(total, count, replace=False))


def random_placement(total: int, fraction: float, seed: int) -> tuple[sp.csr_array, sp.csr_array]:
    """B and C, each on a random `fraction` of the nodes. The sensors take the next seed."""
    B = selector(random_nodes(total, fraction, seed), total).T.tocsr()
    return B, selector(random_nodes(total, fraction, seed + 1), total)


def selector(nodes: Indices, total: int) -> sp.csr_array:
    """The matrix whose row i reads nodes[i]."""
    return sp.eye_array(total, format="csr")[nodes]
