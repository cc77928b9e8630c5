"""The inexact Newton method for the Riccati equation, projected on a pattern.

This is Algorithm 1 of Haber and Verhaegen (arXiv:1801.05194) with a Galerkin condition in place
of their least squares, and a shrinking shift A − σE in place of their first guess.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels.thinning import drop_faint
from bandlq_design.linalg.gmres import Gmres
from bandlq_design.riccati.operator import RiccatiOperator
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

_FORCING = 0.1  # the relative residual that each Lyapunov step is solved to
_FAINT = 0.05  # the step is inexact, so its Jacobian does without entries of F below this share
_MOST_STEPS = 60


class NewtonStalledError(DesignError):
    """Newton's method did not converge on this pattern."""


@dataclass(frozen=True)
class NewtonStep:
    """The state before one step: the shift σ, and the residual on the pattern over ‖W‖."""

    shift: float
    residual: float
    applications: int  # of the Lyapunov operator, in the step that led here


@dataclass(frozen=True, eq=False)
class Iterate:
    """A packed Z, its Fᵀ, and its relative residual."""

    z: Floats
    Ft: sp.csr_array
    residual: float


def newton(
    operator: RiccatiOperator,
    z: Floats,
    shifts: Sequence[float],
    tolerance: float,
    on_step: Callable[[NewtonStep], None],
) -> Iterate:
    """Solve the projected Riccati equation from z, one step for each shift and then unshifted.

    Raises NewtonStalledError unless the residual reaches `tolerance`.
    """
    At, Et = operator.problem.A.T.tocsr(), operator.problem.E.T.tocsr()
    gmres, weight = Gmres(z.size), np.linalg.norm(operator.W)
    applications, best, since_best, from_zero = 0, np.inf, 0, not z.any()
    z, work, diagonal, gain_values = z.copy(), np.empty(z.size), np.empty(z.size), None
    for shift in [*shifts, *[0.0] * _MOST_STEPS]:
        shifted = At - shift * Et if shift else At
        if from_zero:
            Ft, residual, from_zero = sp.csr_array(operator.problem.B.shape), operator.W, False
        else:
            Ft = operator.gain(z, gain_values)
            gain_values, residual = Ft.data, operator.residual(z, shifted, Ft, work)
        size = float(np.linalg.norm(residual) / weight)
        on_step(NewtonStep(shift, size, applications))
        if not shift:
            if size < tolerance:
                return Iterate(z, Ft, size)
            best, since_best = (size, 0) if size < 0.9 * best else (best, since_best + 1)
        if not size < 1e30 or since_best > 4:
            break
        if size == 0:
            continue
        Ft = drop_faint(Ft, _FAINT)
        if not operator.derivative_diagonal(shifted, Ft, diagonal).all():
            raise NewtonStalledError(
                "some states have no damping of their own, as in a second-order model"
            )
        derivative, inverse = operator.derivative(shifted, Ft), np.reciprocal(diagonal, diagonal)
        step, left, applications = gmres.solve(derivative, residual, inverse, _FORCING, out=work)
        if not left < 0.9:
            raise NewtonStalledError("GMRES stalled in a Newton step")
        z -= step
    raise NewtonStalledError(f"Newton's residual stopped falling, at {size:.2g}")
