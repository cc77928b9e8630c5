"""The Lyapunov equation of a Newton step, in the form that the paper prints."""

import scipy.sparse as sp

from bandlq_design.kernels.panels import panel_product
from bandlq_design.kernels.products import masked_product
from bandlq_design.lyapunov.equation import Equation
from bandlq_design.sparsity.masks import identity, product, union
from bandlq_design.sparsity.scaling import ScaledProblem


class ClosedLoop:
    """For each Z on one mask: F = R⁻¹ Bᵀ Z E, Ā = A − B F, and −P = Cᵀ Q C + Fᵀ R F.

    Each always stores the same entries, even those that happen to be zero.
    """

    def __init__(self, problem: ScaledProblem, mask: sp.csr_array) -> None:
        self._problem, self._Et = problem, problem.E.T.tocsr()
        self._ZB = product(mask, union(problem.B, problem.BR))
        self._Ft = product(self._Et, self._ZB)
        F = self._Ft.T.tocsr()
        self._A = union(problem.A, product(problem.B, F))
        self._W = union(product(problem.C.T.tocsr(), problem.QC), product(self._Ft, F))

    def gain(self, Z: sp.csr_array) -> sp.csr_array:
        """Fᵀ."""
        return self._through(Z, self._problem.BR)

    def equation(self, Z: sp.csr_array) -> Equation:
        """The equation of the step from Z. Its residual at Z is that of the Riccati equation."""
        problem, Ft = self._problem, self.gain(Z)
        RF = self._through(Z, problem.B).T
        A = _sum_of_products([problem.A, problem.B], [identity(Z.shape[0]), -Ft.T], self._A)
        return Equation(
            problem.E, A, _sum_of_products([problem.C.T, Ft], [problem.QC, RF], self._W)
        )

    def _through(self, Z: sp.csr_array, B: sp.csr_array) -> sp.csr_array:
        return masked_product(self._Et, masked_product(Z, B, self._ZB), self._Ft)


def _sum_of_products(
    lefts: list[sp.sparray], rights: list[sp.sparray], mask: sp.csr_array
) -> sp.csr_array:
    left = sp.hstack([matrix.tocsr() for matrix in lefts], format="csr")
    return panel_product(left, sp.vstack([matrix.tocsr() for matrix in rights], format="csr"), mask)
