"""The algorithms of Haber and Verhaegen (arXiv:1801.05194), each under a name of its own.

Methods 1 and 2 as wholes are `bandlq.lyap` with method "cgls" and "gradient".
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
