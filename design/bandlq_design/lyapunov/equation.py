"""The data of a Lyapunov equation."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_design.sparsity.masks import identity
from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_design.sparsity.scaling import Axis
from bandlq_model.arrays import MatrixLike, as_matrix
from bandlq_model.linalg import is_symmetric_positive_definite
from bandlq_model.plant.plant import check_system_matrices, require_invertible
from bandlq_model.plant.weights import as_symmetric


@dataclass(frozen=True, eq=False)
class Equation:
    """Eᵀ Z A + Aᵀ Z E + W = 0, with E invertible and W symmetric."""

    E: sp.csr_array
    A: sp.csr_array
    W: sp.csr_array

    @property
    def states(self) -> int:
        return int(self.A.shape[0])

    def graph(self) -> sp.csr_array:
        return coupling_graph(self.E, self.A)

    def on_axis(self, states: Axis) -> "Equation":
        return Equation(*map(states.entered, (self.E, self.A, self.W)))

    def residual(self, Z: sp.csr_array) -> float:
        """The Frobenius norm of the left side, for a symmetric Z."""
        full = Z.nnz > self.states**2 / 4
        with np.errstate(over="ignore", invalid="ignore"):
            half = self.E.T @ ((Z.toarray() if full else Z) @ self.A)
            total = half + half.T + self.W
        return float(la.norm(total.ravel() if full else total.data, check_finite=False))


def as_pencil(A: MatrixLike, E: MatrixLike | None) -> tuple[sp.csr_array, sp.csr_array]:
    """Checked A and E. Without E, it is the identity."""
    A = as_matrix(A, "A")
    E = identity(A.shape[0]) if E is None else as_matrix(E, "E")
    check_system_matrices({"A": A, "E": E})
    if not is_symmetric_positive_definite(E):
        require_invertible(E, "E")
    return A, E


def as_equation(A: MatrixLike, W: MatrixLike, E: MatrixLike | None) -> Equation:
    """W is a scalar, a vector (the diagonal) or a symmetric matrix."""
    A, E = as_pencil(A, E)
    return Equation(E, A, as_symmetric(W, A.shape[0], "W", "state"))
