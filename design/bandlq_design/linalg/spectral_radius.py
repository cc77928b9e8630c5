"""Does a linear map contract? Arnoldi's method, with a bound on what it can have missed.

After k steps from x, the polynomial p whose roots are the Ritz values has a known ‖p(M) x‖. An
eigenvalue z with the unit left eigenvector w obeys |wᴴ x| · |p(z)| ≤ ‖p(M) x‖. If every root is
inside the unit circle, |p| is least on the circle itself, which bounds |wᴴ x| for every |z| ≥ 1.
For a Gaussian x, a component that small is about as unlikely as the bound. ARPACK does not expose
its polynomial, and needs many more products to resolve the crowded poles of a large plant.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from bandlq_design.kernels.vectors import add_rows, overlaps
from bandlq_model.arrays import Floats

Map = Callable[[Floats], Floats]

DENSE_UP_TO = 150  # rows, for which all eigenvalues are quicker
_MOST_VECTORS = 320
_BASIS_BYTES = 3e9
_SINGLE_PRECISION_FROM = 100_000  # rows, where reading the basis takes most of the time


@dataclass(frozen=True)
class Effort:
    miss: float  # the chance that an unstable map is called stable
    accuracy: float  # of the radius, as a share of its distance from 1
    products: int


@dataclass(frozen=True)
class Radius:
    """An estimate of the spectral radius. Unless it is `sure`, it could lie either side of 1."""

    value: float
    sure: bool


def spectral_radius(apply: Map, size: int, effort: Effort) -> Radius:
    """`apply` takes a vector, and up to DENSE_UP_TO rows a matrix too."""
    if size <= DENSE_UP_TO:
        return dense_radius(apply, size)
    x, spent = np.random.default_rng(0).standard_normal(size), 0
    most = int(min(_MOST_VECTORS, effort.products, max(_BASIS_BYTES / (4 * size), 30), size - 1))
    log_size, found = 0.0, Radius(math.inf, False)  # x is M^j x₀ / exp(log_size)
    while True:
        length = np.linalg.norm(x)
        if not 0 < length < np.inf:
            return Radius(0.0 if length == 0 else math.inf, True)
        x, log_size = x / length, log_size + math.log(length)
        for hessenberg in _arnoldi(apply, x, most):
            if not np.isfinite(hessenberg).all():
                return Radius(math.inf, True)
            top, error, log_missed = _ritz(hessenberg)
            shown = top < 1 and log_size + log_missed < math.log(effort.miss)
            accurate = error <= effort.accuracy * min(abs(top - 1), 0.1)
            found = Radius(top, shown or (top >= 1 and accurate))
            if found.sure and accurate:
                return found
        # Poles that ring lie all along the circle, where nothing thins them faster than powers.
        powers = min(2 * spent + most, effort.products - spent - 2 * most)
        if found.sure or powers < 0:
            return found
        for _ in range(powers):
            x = apply(x)
            if not 1e-100 < np.linalg.norm(x) < 1e100:
                break
        spent += most + powers


def dense_radius(apply: Map, size: int) -> Radius:
    matrix = apply(np.eye(size))
    finite = np.isfinite(matrix).all()
    return Radius(float(abs(la.eigvals(matrix)).max()) if finite else math.inf, True)


def _arnoldi(apply: Map, x: Floats, most: int) -> Iterator[Floats]:
    """The (k + 1) × k Hessenberg matrix from the unit vector x, for a rising choice of k."""
    basis = np.empty((most + 1, x.size), np.float32 if x.size >= _SINGLE_PRECISION_FROM else float)
    basis[0], hessenberg, due = x, np.zeros((most + 1, most)), 12
    for k in range(1, most + 1):
        new = apply(basis[k - 1])
        length = start = np.linalg.norm(new)
        for _ in range(2):
            overlap = overlaps(basis[:k], new)
            add_rows(-overlap, basis, new)
            hessenberg[:k, k - 1] += overlap
            length, before = np.linalg.norm(new), length
            if length > 0.7 * before:
                break
        hessenberg[k, k - 1] = length
        exhausted = not length > 1e-14 * start
        if k in (due, most) or exhausted:
            yield hessenberg[: k + 1, :k]
            due += max(6, k // 4)
        if exhausted:
            return
        basis[k] = new / length


def _ritz(hessenberg: Floats) -> tuple[float, float, float]:
    """The largest Ritz value's modulus and residual, and log(‖p(M) x‖ / min |p| on the circle)."""
    values, vectors = la.eig(hessenberg[:-1])
    top = abs(values).argmax()
    circle = np.exp(1j * np.append(np.angle(values), np.linspace(0, np.pi, 2 * values.size)))
    with np.errstate(divide="ignore", invalid="ignore"):
        least = np.log(abs(circle[:, None] - values)).sum(axis=1).min()
        log_missed = np.log(hessenberg.diagonal(-1)).sum() - least
    return float(abs(values[top])), float(hessenberg[-1, -1] * abs(vectors[-1, top])), log_missed
