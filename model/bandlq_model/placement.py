"""Put actuators or sensors on nodes."""

from collections.abc import Mapping
from typing import Any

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


def chosen_nodes(table: Mapping[str, Any], total: int, default_seed: int) -> Indices:
    """The nodes that a problem file's table picks, by `nodes` or by `fraction` and `seed`."""
    if "nodes" not in table:
        return random_nodes(total, table["fraction"], table.get("seed", default_seed))
    if "fraction" in table or "seed" in table:
        raise InputError("Give either nodes, or fraction and seed.")
    nodes = table["nodes"]
    if not isinstance(nodes, list) or not nodes:
        raise InputError("nodes must be a list of node numbers, such as [0, 7, 12].")
    for node in nodes:
        if as_count(node, "Each node", least=0) >= total:
            raise InputError(f"There is no node {node}. The nodes are 0 to {total - 1}.")
    numbers, counts = np.unique(nodes, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"Node {numbers[counts.argmax()]} is listed more than once.")
    return np.array(nodes)


def selector(nodes: Indices, total: int) -> sp.csr_array:
    """The matrix whose row i reads nodes[i]."""
    return sp.eye_array(total, format="csr")[nodes]
