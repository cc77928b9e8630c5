"""Methods 1 and 2 on a given pattern, each from its own start."""

import numpy as np

from bandlq_design.paper.cgls import cgls
from bandlq_design.paper.exponential.quadrature import integral_guess
from bandlq_design.paper.gradient import gradient_projection
from bandlq_design.paper.preconditioners import preconditioner
from bandlq_design.paper.reduced import Descent, ReducedProblem
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.problem.solver_settings import Settings


def solve_reduced(problem: ReducedProblem, settings: Settings, start: Floats | None) -> Descent:
    """Without a `start`, Method 1 begins at zero and Method 2 at its guess."""
    precondition = preconditioner(problem, settings.preconditioner)
    if settings.method == "cgls":
        start = np.zeros(problem.pattern.size) if start is None else start
        return cgls(problem, start, precondition, settings)
    start = _guess(problem, settings) if start is None else start
    return gradient_projection(problem, start, precondition, settings)


def _guess(problem: ReducedProblem, settings: Settings) -> Floats:
    """The integral on the pattern, or zero where there is no integral."""
    pattern = problem.pattern
    try:
        return pattern.project(integral_guess(problem.equation, settings, pattern.mask))
    except DesignError:
        return np.zeros(pattern.size)
