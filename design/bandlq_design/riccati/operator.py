"""The Riccati equation and its derivative, projected on a pattern and never formed."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import parts
from bandlq_design.kernels.panels import half_lyapunov, make_panels, make_scratch
from bandlq_design.kernels.products import masked_product, product_pattern
from bandlq_design.sparsity.pattern import Pattern
from bandlq_design.sparsity.scaling import ScaledProblem
from bandlq_model.arrays import Floats


class RiccatiOperator:
    """Z ↦ W + Eᵀ Z A + Aᵀ Z E − Fᵀ R F on a pattern, with F = R⁻¹ Bᵀ Z E and W = Cᵀ Q C.

    Symmetric matrices are packed. A and F come transposed, as the kernel reads them. Results can
    be written into an `out`, since first touching fresh memory is a tenth of a large solve.
    """

    def __init__(self, problem: ScaledProblem, pattern: Pattern) -> None:
        self.problem, self.pattern = problem, pattern
        self._Et, self._Bt = problem.E.T.tocsr(), problem.B.T.tocsr()
        self._panels = make_panels(pattern.mask, self._Et, problem.B, pattern.mask)
        self._scratch = make_scratch(*problem.B.shape)
        self._identity = sp.eye_array(problem.E.shape[0], format="csr")
        self._entries = np.empty(pattern.mask.nnz)
        self._ZB_mask = product_pattern(pattern.mask, problem.BR)
        self._ZB_entries = np.empty(self._ZB_mask.nnz)
        self._Ft_mask = product_pattern(self._Et, self._ZB_mask)
        masked_product(problem.C.T.tocsr(), problem.QC, pattern.mask, self._entries)
        self.W = pattern.pack(self._entries)

    def gain(self, z: Floats, out: Floats | None = None) -> sp.csr_array:
        """Fᵀ = Eᵀ Z B R⁻¹."""
        Z = self.pattern.unpack(z, self._entries)
        ZB = masked_product(Z, self.problem.BR, self._ZB_mask, self._ZB_entries)
        return masked_product(self._Et, ZB, self._Ft_mask, out)

    def residual(self, z: Floats, At: sp.csr_array, Ft: sp.csr_array, out: Floats) -> Floats:
        """The left side of the Riccati equation, given the gain of z."""
        # Fᵀ R F = Eᵀ Z B F, so this is the Lyapunov operator of A − B F / 2.
        residual = self._lyapunov(At, Ft, 0.5)(z, out)
        residual += self.W
        return residual

    def derivative(self, At: sp.csr_array, Ft: sp.csr_array) -> Callable[[Floats, Floats], Floats]:
        """(Y, out) ↦ Eᵀ Y (A − B F) + (A − B F)ᵀ Y E, written into `out`."""
        return self._lyapunov(At, Ft, 1.0)

    def derivative_diagonal(self, At: sp.csr_array, Ft: sp.csr_array, out: Floats) -> Floats:
        """The diagonal of the derivative, were E and A − B F diagonal themselves."""
        a = At.diagonal() - masked_product(Ft, self._Bt, self._identity).data
        return self.pattern.outer_sum(a, self._Et.diagonal(), out)

    def _lyapunov(
        self, At: sp.csr_array, Ft: sp.csr_array, feedback: float
    ) -> Callable[[Floats, Floats], Floats]:
        loop = parts(At), parts(self._Bt), parts(Ft), feedback

        def apply(y: Floats, out: Floats) -> Floats:
            half_lyapunov(self._panels, self.pattern.parts, y, *loop, self._scratch, self._entries)
            return self.pattern.pack_sum(self._entries, out)

        return apply
