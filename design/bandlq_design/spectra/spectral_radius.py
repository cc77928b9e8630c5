"""Does a linear map contract, and how fast? The answers rest on the bound in `arnoldi`."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from bandlq_design.spectra.arnoldi import Map, Ritz, ritz_values

DENSE_UP_TO = 150  # rows, for which all eigenvalues are quicker
# A tight bound takes very many products where eigenvalues crowd at the top. After this many
# products, or rows × products, a looser one will do.
_QUICK_PRODUCTS, _QUICK_WORK = 140, 2e5
_CROWD_SHOWS = 40  # products
_LOOSER, _LEAST_LOOSE = 10, 2e-3  # times the tight one, and as a share of the radius


@dataclass(frozen=True)
class Effort:
    miss: float  # the chance that an eigenvalue lies beyond a bound that is claimed
    accuracy: float  # of the radius, as a share of its distance from 1
    products: int
    room: float = 0.0  # by which a map must contract, to be sure despite its own error
    crowd: float = 0.0  # give up once a value is this near to 1


@dataclass(frozen=True)
class Radius:
    """An estimate of the spectral radius. Unless it is `sure`, it could lie either side of 1."""

    value: float
    sure: bool
    accurate: bool = False  # whether a larger eigenvalue is ruled out
    crowded: bool = False  # whether the search gave up on it for that reason


def rough_radius(apply: Map, size: int, effort: Effort) -> Radius:
    """Stops once it knows on which side of 1 the radius lies, so the value may be well off.

    `apply` takes a vector, and up to DENSE_UP_TO rows a matrix too.
    """
    if size <= DENSE_UP_TO:
        return dense_radius(apply, size)
    for ritz in ritz_values(apply, size, effort.products):
        if _grows(ritz, effort) or ritz.encloses(1 - effort.room, effort.miss):
            return Radius(ritz.top, True)
    return Radius(ritz.top, False)


def spectral_radius(apply: Map, size: int, effort: Effort) -> Radius:
    """Like `rough_radius`, but goes on until no eigenvalue can lie much beyond the value."""
    if size <= DENSE_UP_TO:
        return dense_radius(apply, size)
    found = Radius(math.inf, False)
    for ritz in ritz_values(apply, size, effort.products):
        if _grows(ritz, effort) or ritz.encloses(1 - effort.room, effort.miss):
            found = Radius(ritz.top, True, _is_the_largest(ritz, size, effort))
            if found.accurate:
                break
        elif ritz.products >= _CROWD_SHOWS and abs(ritz.values - 1).min() < effort.crowd:
            return Radius(ritz.top, False, crowded=True)
    return found


def dense_radius(apply: Map, size: int) -> Radius:
    matrix = apply(np.eye(size))
    finite = np.isfinite(matrix).all()
    return Radius(float(abs(la.eigvals(matrix)).max()) if finite else math.inf, True, True)


def _grows(ritz: Ritz, effort: Effort) -> bool:
    return ritz.top >= 1 and ritz.residual <= effort.accuracy * min(ritz.top - 1, 0.1)


def _is_the_largest(ritz: Ritz, size: int, effort: Effort) -> bool:
    """Whether the top Ritz value has converged, and a circle just beyond it encloses them all."""
    if math.isinf(ritz.top):
        return True
    # Near 1, the distance from it decides how fast errors fade.
    tight = effort.accuracy * min(abs(ritz.top - 1), 0.05 * max(ritz.top, 0.01))
    loose = max(_LOOSER * tight, _LEAST_LOOSE * ritz.top)
    quick = ritz.products < min(_QUICK_PRODUCTS, _QUICK_WORK / size)
    # Under convection, values well beyond the spectrum have small residuals too.
    converged = ritz.residual * ritz.condition <= tight or (ritz.last and ritz.residual <= loose)
    return converged and ritz.encloses(ritz.top + (tight if quick else loose), effort.miss)
