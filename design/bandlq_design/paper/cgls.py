"""Method 1: conjugate gradients on the normal equations of the reduced problem."""

import numpy as np
from scipy.linalg.blas import daxpy

from bandlq_design.paper.preconditioners import Preconditioner
from bandlq_design.paper.reduced import Descent, ReducedProblem
from bandlq_model.arrays import Floats
from bandlq_model.problem.solver_settings import Settings


def cgls(
    problem: ReducedProblem, start: Floats, precondition: Preconditioner, settings: Settings
) -> Descent:
    """The preconditioner changes how fast the minimum is reached, not where it is."""
    pattern, image = problem.pattern, problem.image
    z, residual, change = start.copy(), problem.residual(start), np.empty(image.size)
    sizes, direction, slope = [image.norm(residual)], np.zeros(z.size), 1.0
    while True:
        descent = problem.adjoint(residual)
        converged = problem.stationarity(descent) <= settings.tolerance
        if converged or len(sizes) > settings.iterations or not np.isfinite(sizes[-1]):
            return Descent(z, sizes, converged)
        scaled = precondition(descent)
        slope, before = pattern.dot(descent, scaled), slope
        direction *= slope / before
        direction += scaled
        problem.apply(direction, change)
        # The textbook has `slope` on top, which is equal until rounding sets in and then diverges.
        step = pattern.dot(descent, direction) / image.dot(change, change)
        daxpy(direction, z, a=step)
        daxpy(change, residual, a=-step)
        sizes.append(image.norm(residual))
