"""Make the residual of a Lyapunov equation zero on a pattern."""

import numpy as np

from bandlq_design.linalg.gmres import Gmres
from bandlq_design.lyapunov.equation import Equation
from bandlq_design.lyapunov.operator import LyapunovOperator
from bandlq_design.sparsity.pattern import Pattern
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

_TOLERANCE = 1e-8
_A_ROUND = 1e-3  # all that GMRES, with its single pass of orthogonalisation, is asked for


def solve_galerkin(equation: Equation, pattern: Pattern) -> tuple[Floats, int]:
    """The packed Z, and how many times the operator was applied."""
    diagonal = pattern.outer_sum(equation.A.diagonal(), equation.E.diagonal())
    if not diagonal.all():
        raise DesignError("some states have no damping of their own, as in a second-order model")
    operator = LyapunovOperator(equation.E.T.tocsr(), equation.A.T.tocsr(), pattern, pattern)
    W, gmres = pattern.project(equation.W), Gmres(pattern.size)
    z, residual, count = np.zeros(pattern.size), W, 0
    goal, inverse_diagonal = _TOLERANCE * np.linalg.norm(W), 1 / diagonal
    while (size := np.linalg.norm(residual)) > goal:
        step, _, applications = gmres.solve(operator, residual, inverse_diagonal, _A_ROUND)
        z -= step
        residual, count = operator(z) + W, count + applications + 1
        if not np.linalg.norm(residual) < size / 2:
            raise DesignError("GMRES stalled")
    return z, count
