"""A sparse LU that is quick to solve with many times."""

from collections.abc import Callable
from functools import partial

import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_model.arrays import Floats


def factorise(matrix: sp.sparray) -> Callable[[Floats], Floats]:
    """The map b ↦ matrix⁻¹ b, for a matrix with the near-symmetric pattern of a mesh."""
    # Padded supernodes (relax > 1) can triple the factors, and SuperLU's transposed solve is the
    # faster of its two.
    factors = sla.splu(
        matrix.T.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.01,
        relax=1,
        options={"SymmetricMode": True},
    )
    return partial(factors.solve, trans="T")
