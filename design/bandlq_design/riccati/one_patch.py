"""The work on one patch. It needs nothing of the plant beyond the patch."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from bandlq_design.dense.problem import DenseProblem
from bandlq_design.linalg.low_rank import solve_low_rank
from bandlq_design.sparsity.pattern import hops_from
from bandlq_model.arrays import Floats, Indices
from bandlq_model.plant.weights import Weights

_RESIDUAL = 1e-5  # of the low-rank method, whose error then hides behind that of the border
_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Patch:
    """The plant on a patch, with every state outside it held at zero."""

    E: sp.csr_array
    A: sp.csr_array
    B: sp.csr_array  # of every actuator that drives a state here
    C: sp.csr_array  # and of every sensor that reads one
    Q: sp.csr_array
    R_inverse: sp.csr_array
    graph: sp.csr_array
    core: Indices  # the states whose rows of Z are wanted
    actuators: Indices  # the columns of B whose rows of F are
    hops: int
    low_rank: bool


@dataclass(frozen=True, eq=False)
class Rows:
    """The wanted rows, as far as `hops` for Z and a hop further for F."""

    F: sp.csr_array
    Z: sp.csr_array
    edge: float  # the squared norm of the outer fifth of F
    residual: float


def solve_patch(patch: Patch) -> Rows:
    F, Z, residual = _by_low_rank(patch) if patch.low_rank else _densely(patch)
    F, away = F[patch.actuators], hops_from(patch.graph, patch.B.T.tocsr()[patch.actuators])
    F *= away <= patch.hops + 1
    outer = away > patch.hops + 1 - max(1, round(patch.hops / 5))
    return Rows(sp.csr_array(F), Z, float(np.sum(F[outer] ** 2)), residual)


def _densely(patch: Patch) -> tuple[Floats, sp.csr_array, float]:
    W = sp.csr_array(patch.C.T @ patch.Q @ patch.C)
    F, Z, residual = DenseProblem(patch.E, patch.A, patch.B, W, _R(patch)).optimum()
    return F, _near(patch, patch.core, Z[patch.core]), residual


def _by_low_rank(patch: Patch) -> tuple[Floats, sp.csr_array, float]:
    size = patch.A.shape[0]
    if not (patch.B.nnz and (patch.Q @ patch.C).nnz):
        return np.zeros(patch.B.shape[::-1]), sp.csr_array((patch.core.size, size)), 0.0
    weights = Weights(patch.Q, _R(patch))
    found = solve_low_rank(
        patch.E,
        patch.A,
        patch.B,
        patch.C,
        weights,
        lambda found: found.residual < _RESIDUAL,
        with_factor=bool(patch.core.size),
    )
    strips = [sp.csr_array((0, size))]
    for first in range(0, patch.core.size, _ROWS_AT_ONCE):
        states = patch.core[first : first + _ROWS_AT_ONCE]
        rows = np.asarray(sum(block[states] @ block.T for block in found.blocks))
        strips.append(_near(patch, states, rows))
    return found.F, sp.vstack(strips, format="csr"), found.residual


def _R(patch: Patch) -> sp.csr_array:
    return sp.csr_array(np.linalg.inv(patch.R_inverse.toarray()))


def _near(patch: Patch, states: Indices, rows: Floats) -> sp.csr_array:
    away = dijkstra(patch.graph, indices=states, unweighted=True, limit=patch.hops + 1)
    return sp.csr_array(rows * (away <= patch.hops))
