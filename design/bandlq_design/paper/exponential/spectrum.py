"""Algorithm 3, step 3: the extreme eigenvalues of a sparse matrix."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_model.errors import DesignError

_TOO_SMALL_FOR_ARPACK = 50
_BALANCING_SWEEPS = 10
# How many eigenvalues to ask for, and to what tolerance. Asked for one, ARPACK may settle on a
# neighbour of the extreme. The first attempt that converges is taken.
_ATTEMPTS = ((8, 1e-6), (1, 1e-3), (1, 1e-2), (1, 1e-1))
_CHEAP = 1000  # states, above which the first attempt is skipped


@dataclass(frozen=True)
class Spectrum:
    """A rectangle in the complex plane that holds the eigenvalues of a real matrix.

    `extreme_eigenvalues` returns one. If you know the bounds, you can also build one for
    `faber_coefficients`, as `Spectrum(left, right, height)`.

    Attributes
    ----------
    left : float
        The least real part, the paper's λ_RS.
    right : float
        The greatest real part, the paper's λ_RL. It is negative for a stable matrix.
    height : float
        The greatest imaginary part, the paper's λ_IL.

    Examples
    --------
    >>> import bandlq
    >>> bandlq.paper.extreme_eigenvalues([[-4.0, 0.0], [0.0, -1.0]])
    Spectrum(left=-4.0, right=-1.0, height=0.0)
    """

    left: float
    right: float
    height: float


def estimate_spectrum(A: sp.csr_array) -> Spectrum:
    """By ARPACK's regular mode, which needs only products with A."""
    if not A.data.any():
        return Spectrum(0.0, 0.0, 0.0)
    if A.shape[0] <= _TOO_SMALL_FOR_ARPACK:
        values = la.eigvals(A.toarray())
        return Spectrum(*map(float, (values.real.min(), values.real.max(), values.imag.max())))
    A = _balanced(A)
    # ARPACK's tolerance is relative to the eigenvalue. With an offset it is relative to the whole
    # spectrum, which is what the left end and the height need.
    size = float(abs(A).sum(axis=1).max())
    A = A / size
    left, top = _extreme(A, "SR", -1.0), _extreme(A, "LI", -1.0)
    try:
        right = _extreme(A, "LR", 0.0)
    except DesignError:  # it is zero, or one of many on a vertical line
        right = _extreme(A, "LR", 1.0)
    return Spectrum(size * min(left.real, right.real), size * right.real, size * abs(top.imag))


def _balanced(A: sp.csr_array) -> sp.csr_array:
    """D⁻¹ A D with rows and columns of like size. Else Ritz values stray far from the spectrum."""
    squares, scale = A * A, np.ones(A.shape[0])
    for _ in range(_BALANCING_SWEEPS):
        rows, columns = squares @ scale**2 / scale**2, squares.T @ scale**-2 * scale**2
        scale *= np.divide(rows, columns, np.ones(scale.size), where=rows * columns > 0) ** 0.125
    return sp.diags_array(1 / scale) @ A @ sp.diags_array(scale)


def _extreme(A: sp.csr_array, which: str, offset: float) -> complex:
    n = A.shape[0]
    operator = sla.LinearOperator(A.shape, lambda x: A @ x + offset * x, dtype=float)
    search = {"which": which, "v0": np.random.default_rng(0).standard_normal(n), "ncv": 40}
    search["maxiter"] = 30 + (int(n**0.5) if which == "LR" else 0)
    for count, tolerance in _ATTEMPTS[n > _CHEAP :]:
        with suppress(sla.ArpackError):
            values = sla.eigs(operator, count, tol=tolerance, return_eigenvectors=False, **search)
            reach = {"SR": -values.real, "LR": values.real, "LI": abs(values.imag)}[which]
            return complex(values[reach.argmax()]) - offset
    raise DesignError("ARPACK could not find the extreme eigenvalues")
