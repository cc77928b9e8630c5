"""Algorithm 3, step 1: a sparse approximate inverse of E."""

from dataclasses import dataclass

import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_design.kernels.blocks import solve_blocks
from bandlq_design.sparsity.masks import identity, on_mask, powers


@dataclass(frozen=True, eq=False)
class ApproximateInverse:
    """On the "right" `side`, `error` is ‖I − E · matrix‖. On the "left" it is ‖I − matrix · E‖."""

    matrix: sp.csr_array
    side: str
    error: float


def better_inverse(E: sp.csr_array, k1: int) -> ApproximateInverse:
    """Minimise the Frobenius error of each side on the pattern of I + E + … + E^k1."""
    Et = E.T.tocsr()
    transposed, error = _left_inverse(Et, k1)
    if (Et != E).nnz:
        matrix, left_error = _left_inverse(E, k1)
        if left_error < error:
            return ApproximateInverse(matrix, "left", left_error)
    return ApproximateInverse(transposed.T.tocsr(), "right", error)


def _left_inverse(E: sp.csr_array, k1: int) -> tuple[sp.csr_array, float]:
    """Each row is a least-squares problem of its own, solved by its normal equations."""
    Et = E.T.tocsr()
    inverse = solve_blocks(E @ Et, on_mask(Et, powers(E, k1)))
    return inverse, float(sla.norm(identity(E.shape[0]) - inverse @ E))
