"""Method 2, step 3: gradient projection with the Armijo rule."""

import math

import numpy as np
from scipy.linalg.blas import daxpy

from bandlq_design.paper.preconditioners import Preconditioner
from bandlq_design.paper.reduced import Descent, ReducedProblem
from bandlq_model.arrays import Floats
from bandlq_model.problem.solver_settings import Settings

_LONGEST = 1e6  # δ̄, unless the user gives it, over the best length for the first step


def gradient_projection(
    problem: ReducedProblem, start: Floats, precondition: Preconditioner, settings: Settings
) -> Descent:
    """Z ← V[Z − δ N] on J = ‖P − Eᵀ Z A − Aᵀ Z E‖², whose gradient N is −2 Mᵀ r.

    δ is the first of δ̄, ζ δ̄, ζ² δ̄, … that lowers J by at least σ δ ‖V[N]‖². With a
    preconditioner this is the scaled gradient method.
    """
    pattern, image = problem.pattern, problem.image
    z, residual, change = start.copy(), problem.residual(start), np.empty(image.size)
    sizes, longest = [image.norm(residual)], settings.delta
    while True:
        descent = problem.adjoint(residual)
        converged = problem.stationarity(descent) <= settings.tolerance
        if converged or len(sizes) > settings.iterations or not np.isfinite(sizes[-1]):
            return Descent(z, sizes, converged)
        direction = precondition(descent)
        problem.apply(direction, change)
        # J is a parabola in δ, so the rule holds just up to 2 (1 − σ) times its lowest point.
        best = pattern.dot(descent, direction) / image.dot(change, change) / 2
        longest = longest or _LONGEST * best
        shrinks = math.log(2 * (1 - settings.sigma) * best / longest, settings.zeta)
        delta = longest * settings.zeta ** max(0, math.ceil(shrinks))
        daxpy(direction, z, a=2 * delta)
        daxpy(change, residual, a=-2 * delta)
        sizes.append(image.norm(residual))
