"""The problem as the paper's methods take it. Their least squares depends on the states' units."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_design.sparsity.scaling import (
    Axis,
    ScaledProblem,
    moved,
    moved_and_transposed,
    order_by_first_column,
    sparse_inverse,
    state_axis,
)
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Weights


@dataclass(frozen=True, eq=False)
class ReorderedProblem(ScaledProblem):
    states: Axis
    inputs: Axis

    def users_gain(self, Ft: sp.csr_array) -> sp.csr_array:
        """F in the user's coordinates, from its transpose in these."""
        return moved_and_transposed(Ft, self.states.backwards(), self.inputs.backwards())


def reordered_problem(plant: Plant, weights: Weights) -> ReorderedProblem:
    """In local order and with a unit diagonal in R, but with the states in the user's units."""
    graph = coupling_graph(plant.E, plant.A)
    states = state_axis(graph)
    order = order_by_first_column(plant.B.T.tocsr(), states.order)
    inputs = Axis(order, weights.R.diagonal()[order] ** -0.5)
    outputs = Axis(np.arange(plant.sensors), np.ones(plant.sensors))
    R_inverse = sparse_inverse(weights.R)
    return ReorderedProblem(
        E=states.entered(plant.E),
        A=states.entered(plant.A),
        B=moved(plant.B, states, inputs),
        BR=moved(plant.B @ R_inverse, states, inputs.reciprocal()),
        R_inverse=inputs.reciprocal().entered(R_inverse),
        C=moved(plant.C, outputs, states),
        QC=moved(weights.Q @ plant.C, outputs, states),
        graph=states.entered(graph),
        states=states,
        inputs=inputs,
    )
