"""A plant's nodes: the states that a field shows, how they are joined, and what sits on them."""

import numpy as np
import scipy.sparse as sp

from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_model.arrays import Floats
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import node_count


def node_graph(plant: Plant) -> sp.csr_array:
    body, n = plant.body, node_count(plant)
    # In a second-order plant, the stiffness is what joins the nodes.
    return coupling_graph(body.E[-n:, -n:], body.A[-n:, :n])


def device_places(plant: Plant, points: Floats) -> tuple[Floats, Floats]:
    """Where each actuator and each sensor is, given a point for each node. NaN for nowhere."""
    body = plant.body
    return _centres(body.B.T.tocsr(), points), _centres(body.C, points)


def _centres(rows: sp.csr_array, points: Floats) -> Floats:
    weights = abs(rows)
    totals = weights.sum(axis=1)[:, None]
    each_state = np.tile(points, (rows.shape[1] // len(points), 1))
    return weights @ each_state / np.where(totals > 0, totals, np.nan)
