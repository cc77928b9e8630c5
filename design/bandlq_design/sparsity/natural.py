"""The problem in the coordinates that every stage of a design works in.

They are the same whatever units the user chose, so no threshold in a stage depends on those.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import threads_for
from bandlq_design.kernels.graphs import fingerprints
from bandlq_design.kernels.reorder import transposed
from bandlq_design.sparsity.pattern import bridged, coupling_graph
from bandlq_design.sparsity.scaling import (
    Axis,
    ScaledProblem,
    local_order,
    moved,
    order_by_first_column,
    sparse_inverse,
)
from bandlq_design.sparsity.units import matched_rows, natural_scales
from bandlq_model.arrays import Floats, Indices, frozen, row_of_entries
from bandlq_model.linalg import is_symmetric_positive_definite
from bandlq_model.plant.plant import Plant, unchecked_plant
from bandlq_model.plant.weights import Weights

_SENSOR_SPREAD = 4.0  # how far Q may take a sensor's unit from the size of what it reads


@dataclass(frozen=True, eq=False)
class Natural:
    """`plant` and `weights` are the user's, reordered and rescaled. Time stays in seconds.

    Neighbours lie close in memory. E and R have unit diagonals, and Q has one as a rule. E and A
    are symmetric if a sensible scaling makes them so. A user's state or input is the one here times
    its scale. An equation or a reading here is the user's times its scale.
    """

    plant: Plant
    weights: Weights
    users_plant: Plant
    graph: sp.csr_array  # of E and A
    equations: Axis
    states: Axis
    inputs: Axis
    outputs: Axis

    @staticmethod
    def of(plant: Plant, weights: Weights) -> "Natural":
        with threads_for(plant.states):
            return _natural(plant, weights)

    def state_gain(self, F: sp.csr_array) -> sp.csr_array:
        """The user's F, here."""
        return _sorted(F, self.inputs.reciprocal(), self.states)

    def users_state_gain(self, F: sp.csr_array) -> sp.csr_array:
        return _sorted(F, self.inputs.backwards(), self.states.reciprocal().backwards())

    def output_gain(self, K: sp.csr_array) -> sp.csr_array:
        """The user's K or Ki, here."""
        return _sorted(K, self.inputs.reciprocal(), self.outputs.reciprocal())

    def users_output_gain(self, K: sp.csr_array) -> sp.csr_array:
        return _sorted(K, self.inputs.backwards(), self.outputs.backwards())

    def problem(self) -> ScaledProblem:
        """For the solvers on a pattern. A channel joins the separate places that it touches."""
        plant, R_inverse = self.plant, sparse_inverse(self.weights.R)
        E, A, B, C = (matrix.copy() for matrix in (plant.E, plant.A, plant.B, plant.C))
        graph = bridged(self.graph, sp.vstack([B.T.tocsr(), C], format="csr"))
        BR, QC = B @ R_inverse, self.weights.Q @ C
        return ScaledProblem(E, A, B, BR, R_inverse, C, QC, graph)


def _natural(users: Plant, weights: Weights) -> Natural:
    plant = users
    rows: Indices = np.arange(users.states)
    if not users.E.diagonal().all():  # the stages take equation i for that of state i
        rows = matched_rows(users.E)
        plant = unchecked_plant(users.A[rows], users.B[rows], users.C, users.E[rows], False)
    per_input, worth = weights.R.diagonal() ** -0.5, weights.Q.diagonal() ** 0.5
    B, C = plant.B @ sp.diags_array(per_input), sp.diags_array(worth) @ plant.C
    per_equation, per_state = natural_scales(plant.E, plant.A, B, C, plant.E_is_definite)
    graph = coupling_graph(plant.E, plant.A)
    order = _order(plant, graph)
    equations, states = Axis(order, per_equation[order]), Axis(order, per_state[order])
    E, A = (_sorted(matrix, equations, states) for matrix in (plant.E, plant.A))
    per_output = _output_scales(plant.C, per_state, worth)
    inputs, outputs = (
        Axis(places := order_by_first_column(channels, order), scale[places])
        for channels, scale in ((plant.B.T.tocsr(), per_input), (plant.C, per_output))
    )
    B, C = _sorted(plant.B, equations, inputs), _sorted(plant.C, outputs, states)
    # Only a diagonal E is scaled unsymmetrically, if it was symmetric.
    definite = plant.E_is_definite or is_symmetric_positive_definite(E)
    per_reading = outputs.reciprocal()
    Q, R = _sorted(weights.Q, per_reading, per_reading), _sorted(weights.R, inputs, inputs)
    scaled = unchecked_plant(A, B, C, E, definite), Weights(frozen(Q), frozen(R))
    graph = transposed(Axis(order, np.ones(order.size)).entered(graph))
    return Natural(
        *scaled, users, graph, Axis(rows[order], equations.scale), states, inputs, outputs
    )


def _order(plant: Plant, graph: sp.csr_array) -> Indices:
    """The local order, with ties broken by where the devices are, and not by the nodes' numbers."""
    B, C = plant.B, plant.C
    tags = np.random.default_rng(1).integers(1, 2**30, plant.actuators + plant.sensors)
    marked = np.append(row_of_entries(B), C.indices)
    channels = np.append(B.indices, plant.actuators + row_of_entries(C))
    marks = np.bincount(marked, tags[channels], plant.states)
    first = Axis(np.argsort(fingerprints(graph, marks), kind="stable"), np.ones(plant.states))
    return first.order[local_order(transposed(first.entered(graph)))]


def _output_scales(C: sp.csr_array, per_state: Floats, worth: Floats) -> Floats:
    """The roots of Q, except where a sensor would then read far more or less than the others."""
    sizes = np.sqrt(
        np.bincount(row_of_entries(C), (C.data * per_state[C.indices]) ** 2, len(worth))
    )
    sizes = np.where(sizes > 0, sizes, 1 / np.where(worth > 0, worth, 1.0))
    usual = np.median((worth * sizes)[worth > 0]) / sizes
    return np.where(
        worth > 0, np.clip(worth, usual / _SENSOR_SPREAD, usual * _SENSOR_SPREAD), usual
    )


def _sorted(matrix: sp.csr_array, rows: Axis, columns: Axis) -> sp.csr_array:
    result = moved(matrix, rows, columns)
    result.sort_indices()
    result.eliminate_zeros()
    return result
