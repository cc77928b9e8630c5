"""Algorithm 3, step 1: a sparse approximate inverse of E."""

from dataclasses import dataclass

import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_design.kernels.blocks import solve_blocks
from bandlq_design.sparsity.masks import identity, on_mask, powers


@dataclass(frozen=True, eq=False)
class ApproximateInverse:
    """A sparse inverse of E, as `approximate_inverse` returns it.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array
        The approximation ℰ of E⁻¹.
    side : {"right", "left"}
        The side of E on which ℰ was fitted. It is "right" for a symmetric E.
    error : float
        The Frobenius norm of `I − E ℰ` on the right side, or of `I − ℰ E` on the left.

    Examples
    --------
    The best diagonal inverse of this E is 0.4 I, with an error of √0.4:

    >>> import bandlq
    >>> inverse = bandlq.paper.approximate_inverse([[2.0, 1.0], [1.0, 2.0]], k1=0)
    >>> inverse.matrix.diagonal().round(6), inverse.side, round(inverse.error**2, 6)
    (array([0.4, 0.4]), 'right', 0.4)
    """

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
