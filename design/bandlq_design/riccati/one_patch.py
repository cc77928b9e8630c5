"""The work on one patch. It needs nothing of the plant beyond the patch, and no kernel."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from bandlq_design.linalg.dense import DenseProblem
from bandlq_model.arrays import Floats, Indices, row_of_entries


@dataclass(frozen=True, eq=False)
class Patch:
    """The plant on a patch, with every state outside it held at zero."""

    E: sp.csr_array
    A: sp.csr_array
    B: sp.csr_array  # of every actuator that drives a state here
    W: sp.csr_array
    R_inverse: sp.csr_array
    graph: sp.csr_array
    core: Indices  # the states whose rows of Z are wanted
    actuators: Indices  # the columns of B whose rows of F are
    hops: int


@dataclass(frozen=True, eq=False)
class Rows:
    """The wanted rows, as far as `hops` for Z and a hop further for F."""

    F: sp.csr_array
    Z: sp.csr_array
    edge: float  # the squared norm of the outer fifth of F
    residual: float


def solve_patch(patch: Patch) -> Rows:
    R = np.linalg.inv(patch.R_inverse.toarray())
    F, Z, residual = DenseProblem(patch.E, patch.A, patch.B, patch.W, sp.csr_array(R)).optimum()
    F, driven = F[patch.actuators], patch.B.T.tocsr()[patch.actuators]
    away = np.full(F.shape, np.inf)
    np.minimum.at(away, row_of_entries(driven), _distance(patch, driven.indices))
    F *= away <= patch.hops + 1
    outer = away > patch.hops + 1 - max(1, round(patch.hops / 5))
    Z = Z[patch.core] * (_distance(patch, patch.core) <= patch.hops)
    return Rows(sp.csr_array(F), sp.csr_array(Z), float(np.sum(F[outer] ** 2)), residual)


def _distance(patch: Patch, states: Indices) -> Floats:
    return dijkstra(patch.graph, indices=states, unweighted=True, limit=patch.hops + 1)
