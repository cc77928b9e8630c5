"""Restarted GMRES (Saad and Schultz, 1986) for a loose tolerance on very long vectors.

scipy's version spends two more operator applications a solve and allocates in every iteration,
which here would cost more than the iterations themselves.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dgemv

from bandlq_model.arrays import Floats

_RESTART = 20
_CYCLES = 10


class Gmres:
    """Owns the Krylov basis, so that one solve after another reuses its memory."""

    def __init__(self, size: int) -> None:
        self._basis = np.empty((_RESTART + 1, size))  # rows that are never reached cost nothing
        self._work = np.empty(size)

    def solve(
        self,
        apply: Callable[[Floats, Floats], Floats],
        b: Floats,
        inverse_diagonal: Floats,
        tolerance: float,
    ) -> tuple[Floats, float, int]:
        """Solve apply(x) = b, preconditioned on the right.

        Gives x, its relative residual, and the number of operator applications.
        """
        x, residual, count = np.zeros(b.size), b, 0
        start = size = float(np.linalg.norm(b))
        for _ in range(_CYCLES):
            before = size
            np.divide(residual, size, out=self._basis[0])
            weights, left = self._cycle(apply, inverse_diagonal, tolerance * start / size)
            np.dot(size * weights, self._basis[: weights.size], out=self._work)
            self._work *= inverse_diagonal
            x += self._work
            count += weights.size
            size *= float(np.linalg.norm(left))
            if not tolerance * start < size < 0.95 * before:
                break
            residual = before * left @ self._basis[: left.size]
        return x, size / start, count

    def _cycle(
        self, apply: Callable[[Floats, Floats], Floats], inverse_diagonal: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """The solution and the residual for the first basis vector, as weights of the basis."""
        basis = self._basis
        hessenberg = np.zeros((_RESTART + 1, _RESTART))
        target = np.eye(1, _RESTART + 1)[0]
        for k in range(1, _RESTART + 1):
            np.multiply(basis[k - 1], inverse_diagonal, out=self._work)
            new = apply(self._work, basis[k])
            # One pass of classical Gram-Schmidt is enough for so few digits.
            hessenberg[:k, k - 1] = overlap = basis[:k] @ new
            dgemv(-1.0, basis[:k].T, overlap, beta=1.0, y=new, overwrite_y=True)
            hessenberg[k, k - 1] = length = np.linalg.norm(new)
            if not np.isfinite(length):
                return np.zeros(1), np.full(2, np.nan)
            weights = np.linalg.lstsq(hessenberg[: k + 1, :k], target[: k + 1])[0]
            left = target[: k + 1] - hessenberg[: k + 1, :k] @ weights
            if length == 0 or np.linalg.norm(left) <= tolerance:
                break
            new /= length
        return weights, left
