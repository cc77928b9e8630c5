"""The Lyapunov operator from one pattern to another, never formed."""

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import parts
from bandlq_design.kernels.panels import half_lyapunov, make_panels, make_scratch
from bandlq_design.sparsity.pattern import Pattern
from bandlq_model.arrays import Floats


class LyapunovOperator:
    """Y ↦ S Y Tᵀ + T Y Sᵀ, from packed matrices on `domain` to packed ones on `image`.

    The kernel spreads each row of the domain through S, and gathers each row of the image through
    T. So the wider factor should be S where the domain is the narrower pattern, and else T.
    """

    def __init__(self, S: sp.csr_array, T: sp.csr_array, domain: Pattern, image: Pattern) -> None:
        n = S.shape[0]
        nothing = sp.csr_array((n, 0))  # the kernel's feedback term
        self._domain, self._image = domain, image
        self._panels = make_panels(domain.mask, S, nothing, image.mask)
        self._factors = parts(T), parts(nothing.T.tocsr()), parts(nothing), 0.0
        self._scratch, self._entries = make_scratch(n, 0), np.empty(image.mask.nnz)

    def __call__(self, y: Floats, out: Floats | None = None) -> Floats:
        panels, domain = self._panels, self._domain.parts
        half_lyapunov(panels, domain, y, *self._factors, self._scratch, self._entries)
        return self._image.pack_sum(self._entries, out)
