"""The algorithms of Haber and Verhaegen, each under a name of its own.

The paper is "Sparsity Preserving Optimal Control of Discretized PDE Systems" (arXiv:1801.05194). To
control a plant, use `bandlq.lqr`, whose default method is faster and needs no first guess. This
module is for studying the paper.

- Algorithm 1 is `inexact_newton`, and `step_equation` gives the Lyapunov equation of one step.
- Algorithm 2 is `a_priori_pattern`.
- Algorithm 3 is `faber_exponential`. Its parts are `approximate_inverse`, `extreme_eigenvalues` and
  `faber_coefficients`.
- Methods 1 and 2 are `bandlq.lyap` with the methods "cgls" and "gradient". The parts of Method 2
  are `quadrature`, `quadrature_guess` and `residual_gradient`.

Every Lyapunov equation here is `Eᵀ Z A + Aᵀ Z E + W = 0`, so A is the paper's Ā and W is its −P.
Norms are Frobenius norms.
"""

from bandlq_design.paper.api import (
    Exponential,
    Gradient,
    StepEquation,
    a_priori_pattern,
    approximate_inverse,
    extreme_eigenvalues,
    faber_coefficients,
    faber_exponential,
    quadrature,
    quadrature_guess,
    residual_gradient,
    step_equation,
)
from bandlq_design.paper.exponential.approximate_inverse import ApproximateInverse
from bandlq_design.paper.exponential.faber import FaberCoefficients
from bandlq_design.paper.exponential.quadrature import Quadrature
from bandlq_design.paper.exponential.spectrum import Spectrum
from bandlq_design.paper.newton import NewtonRun, inexact_newton

__all__ = [
    "ApproximateInverse",
    "Exponential",
    "FaberCoefficients",
    "Gradient",
    "NewtonRun",
    "Quadrature",
    "Spectrum",
    "StepEquation",
    "a_priori_pattern",
    "approximate_inverse",
    "extreme_eigenvalues",
    "faber_coefficients",
    "faber_exponential",
    "inexact_newton",
    "quadrature",
    "quadrature_guess",
    "residual_gradient",
    "step_equation",
]
