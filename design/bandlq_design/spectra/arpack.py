"""ARPACK, for eigenvalues too near the unit circle for Arnoldi's bound to part them from it."""

import numpy as np
import scipy.linalg as la
import scipy.sparse.linalg as sla

from bandlq_design.spectra.arnoldi import Map, ritz_values

_DENSE_UP_TO = 100
NEAR_THE_AXIS = 0.05  # radians
_MISS, _MOST_PRODUCTS = 1e-6, 20_000
_GROWTH = 1e-6  # a Ritz value with a residual this far below its excess over 1 is no mirage


def outermost_eigenvalue(
    apply: Map, size: int, tolerance: float, last_angle: float = np.pi
) -> complex | None:
    """An estimate that is fit to decide whether a map is stable, or None.

    ARPACK converges on eigenvalues that stand alone, and can pass over a larger one in a crowd.
    Poles that ring form such crowds along the unit circle. So a value inside the circle counts
    only if `ringing_outside` finds none.
    """
    largest = largest_eigenvalue(apply, size, tolerance)
    if largest is None or abs(largest) >= 1 or size <= _DENSE_UP_TO:
        return largest
    outside = ringing_outside(apply, size, last_angle)
    return largest if outside == 0 else outside


def ringing_outside(apply: Map, size: int, last_angle: float) -> complex | None:
    """An eigenvalue outside the unit circle, or None if that stays unknown.

    Zero says that Arnoldi's bound rules out each at an angle from NEAR_THE_AXIS to `last_angle`.
    """
    for ritz in ritz_values(apply, size, _MOST_PRODUCTS):
        if ritz.top > 1 and ritz.residual <= _GROWTH * (ritz.top - 1):
            return complex(ritz.values[abs(ritz.values).argmax()])
        if ritz.encloses(1, _MISS, (NEAR_THE_AXIS, last_angle)):
            return 0j
    return None


def largest_eigenvalue(apply: Map, size: int, tolerance: float) -> complex | None:
    """ARPACK's eigenvalue of largest modulus, or None if it does not converge."""
    operator = sla.LinearOperator((size, size), apply, dtype=float)
    if size <= _DENSE_UP_TO:
        values = la.eigvals(operator @ np.eye(size))
    else:
        start = np.random.default_rng(0).standard_normal(size)
        if not (operator @ (operator @ start)).any():
            return 0j
        try:
            values = sla.eigs(
                operator, 2, v0=start, ncv=30, tol=tolerance, maxiter=100, return_eigenvectors=False
            )
        except sla.ArpackError:
            return None
    return complex(values[abs(values).argmax()])
