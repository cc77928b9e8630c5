"""A constant load f in E x' = A x + B u + f."""

import numpy as np

from bandlq_model.arrays import Floats, MatrixLike, as_dense, as_vector
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import displacements


def as_load(plant: Plant, load: MatrixLike | None) -> Floats | None:
    """A value for each state, from one value, one for each node, or one for each state.

    On a second-order plant, one value or one for each node is a force.
    """
    if load is None:
        return None
    values, nodes = as_dense(load, "load"), displacements(plant)
    if nodes is None or values.size == plant.states:
        return as_vector(values, plant.states, "load", "state")
    return np.concatenate([np.zeros(nodes), as_vector(values, nodes, "load", "node")])
