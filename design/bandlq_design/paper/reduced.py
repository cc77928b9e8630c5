"""The reduced least-squares problem, which Methods 1 and 2 both solve."""

import math
from dataclasses import dataclass

import numpy as np

from bandlq_design.lyapunov.equation import Equation
from bandlq_design.lyapunov.operator import LyapunovOperator
from bandlq_design.sparsity.masks import product, symmetric
from bandlq_design.sparsity.pattern import Pattern
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

_RANGE = 1e50  # the normal equations multiply six entries together


@dataclass(frozen=True, eq=False)
class Descent:
    """A packed Z, and the norm of the residual at the start and after each iteration."""

    z: Floats
    residuals: list[float]
    converged: bool

    @property
    def iterations(self) -> int:
        return len(self.residuals) - 1


class ReducedProblem:
    """Minimise ‖P − Eᵀ Z A − Aᵀ Z E‖ over the symmetric Z on a pattern, with P = −W.

    `apply` is the paper's M₁ and `adjoint` its transpose, in the Frobenius inner product. The
    pattern holds the columns of M that it keeps, and `image` the rows. Equations that store the
    same entries can share an image.
    """

    def __init__(self, equation: Equation, pattern: Pattern, image: Pattern | None = None) -> None:
        E, A, Et, At = equation.E, equation.A, equation.E.T.tocsr(), equation.A.T.tocsr()
        for name, matrix in vars(equation).items():
            size = abs(matrix.data).max(initial=0)
            if size and not 1 / _RANGE < size < _RANGE:
                raise DesignError(f"{name} has entries of {size:.0e}, too far from 1 to be squared")
        if image is None:
            image = Pattern(symmetric(product(Et, product(pattern.mask, A)), equation.W))
        self.equation, self.pattern, self.image = equation, pattern, image
        self.apply = LyapunovOperator(At, Et, pattern, image)
        self.adjoint = LyapunovOperator(E, A, image, pattern)
        self.P = -image.project(equation.W)

        # Column (i, j) of M is eᵢ aⱼᵀ + aᵢ eⱼᵀ, where eᵢ and aᵢ are rows of E and A.
        ee, aa, ea = ((X * Y).sum(axis=1) for X, Y in ((E, E), (A, A), (E, A)))
        if not aa.all():
            raise DesignError("a row of A is zero, so that state is not damped")
        squares = pattern.outer_sum(ee, aa) + pattern.outer_sum(ea, ea)
        self.inverse_diagonal = 1 / np.maximum(squares, 1e-8 * pattern.outer_sum(ee, aa))
        self._first_slope = self._slope(self.adjoint(self.P)) or 1.0

    def residual(self, z: Floats) -> Floats:
        residual = self.apply(z)
        return np.subtract(self.P, residual, out=residual)

    def stationarity(self, descent: Floats) -> float:
        """The size of M₁ᵀ r, which is zero at the minimum, relative to its size at Z = 0."""
        return self._slope(descent) / self._first_slope

    def _slope(self, descent: Floats) -> float:
        # As for unit columns of M, or the small elements of a graded mesh would not count.
        return math.sqrt(self.pattern.dot(descent, descent * self.inverse_diagonal))
