"""Arnoldi's method, with a bound on the eigenvalues that it can have missed.

A Ritz value with a small residual is near some eigenvalue, but a larger one may not have shown yet.
After j powers and k Arnoldi steps from x, the polynomial p whose roots are the Ritz values has a
known ‖p(M) Mʲ x‖. An eigenvalue z with the unit left eigenvector w obeys

    |wᴴ x| · |z|ʲ · |p(z)| ≤ ‖p(M) Mʲ x‖.

Outside a circle that holds every root, |p| is least on the circle itself, which bounds |wᴴ x| for
every z out there. For a Gaussian x, a component that small is about as unlikely as the bound.
ARPACK does not expose its polynomial, so it can give no such bound.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray

from bandlq_design.kernels.vectors import add_rows, overlaps
from bandlq_model.arrays import Floats

Map = Callable[[Floats], Floats]

_MOST_VECTORS = 320
_BASIS_BYTES = 3e9
_SINGLE_PRECISION_FROM = 20_000  # rows, where reading the basis takes most of the time


@dataclass(frozen=True, eq=False)
class Ritz:
    """What is known of a map's eigenvalues after some products with it."""

    values: NDArray[np.complex128]
    residual: float  # of the largest value
    condition: float  # of that value: its error can be this many times its residual
    log_length: float  # of p(M) Mʲ x
    powers: int  # j
    products: int
    last: bool  # of its run of Arnoldi's method, so that the next estimate is far off

    @property
    def top(self) -> float:
        return float(abs(self.values).max())

    def encloses(
        self, radius: float, miss: float, between: tuple[float, float] = (0.0, math.pi)
    ) -> bool:
        """Whether no eigenvalue is as large as `radius`, wrong with a chance of about `miss`.

        It speaks only of those whose angle from the positive real axis is `between` these two.
        """
        angles = abs(np.angle(self.values))
        watched = (between[0] <= angles) & (angles <= between[1])
        if not (abs(self.values[watched]) < radius).all():
            return False
        sweep = np.linspace(*between, 2 * angles.size)
        circle = radius * np.exp(1j * np.append(angles[watched], sweep))
        with np.errstate(divide="ignore"):
            least = np.log(abs(circle[:, None] - self.values)).sum(axis=1).min()
        return bool(self.log_length - self.powers * math.log(radius) - least < math.log(miss))


def ritz_values(apply: Map, size: int, products: int) -> Iterator[Ritz]:
    """Better and better estimates from a random start, until about `products` are spent."""
    x = np.random.default_rng(0).standard_normal(size)
    most = int(min(_MOST_VECTORS, products, max(_BASIS_BYTES / (4 * size), 30), size - 1))
    log_size, powers, spent = 0.0, 0, 0  # x is Mʲ x₀ / exp(log_size), with j = powers
    while True:
        length = np.linalg.norm(x)
        if not 0 < length < np.inf:
            yield _exactly(0.0 if length == 0 else math.inf, spent)
            return
        x, log_size = x / length, log_size + math.log(length)
        for hessenberg in _arnoldi(apply, x, most):
            if not np.isfinite(hessenberg).all():
                yield _exactly(math.inf, spent)
                return
            values = la.eigvals(hessenberg[:-1], check_finite=False)
            left, right = _vectors(hessenberg[:-1], values[abs(values).argmax()])
            residual = float(hessenberg[-1, -1] * abs(right[-1]))
            condition = 1 / max(float(abs(np.vdot(left, right))), 1e-300)
            with np.errstate(divide="ignore"):
                log_length = log_size + np.log(hessenberg.diagonal(-1)).sum()
            k = values.size
            yield Ritz(values, residual, condition, log_length, powers, spent + k, last=k == most)
        # Poles that ring lie all along the circle, where nothing thins them faster than powers.
        more = min(2 * spent + most, products - spent - 2 * most)
        if more < 0:
            return
        for _ in range(more):
            x, powers = apply(x), powers + 1
            if not 1e-100 < np.linalg.norm(x) < 1e100:
                break
        spent += most + more


def _vectors(matrix: Floats, value: complex) -> list[NDArray[np.complex128]]:
    """The unit left and right eigenvectors of one eigenvalue, by inverse iteration."""
    size, k = abs(matrix).max() or 1.0, len(matrix)
    factors = la.lu_factor((matrix - value * np.eye(k)) / size + 1e-14j * np.eye(k))
    vectors = [np.ones(k, complex)] * 2
    for _ in range(2):
        vectors = [la.lu_solve(factors, x, way) for x, way in zip(vectors, (2, 0), strict=True)]
        vectors = [x / abs(x).max() for x in vectors]
    return [x / np.linalg.norm(x) for x in vectors]


def _exactly(radius: float, products: int) -> Ritz:
    """For a map that has ended at zero, or overflowed."""
    return Ritz(np.array([radius], complex), 0.0, 1.0, -math.inf, 0, products, last=True)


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
