"""Restarted GMRES (Saad and Schultz, 1986) for a loose tolerance on very long vectors.

scipy's version spends two more operator applications a solve and allocates in every iteration,
which here would cost more than the iterations themselves.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from bandlq_design.kernels.vectors import add_rows, multiply, overlaps
from bandlq_model.arrays import Floats

_RESTART = 20


class Gmres:
    """Owns the Krylov basis, so that one solve after another reuses its memory."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._basis = np.empty((_RESTART + 1, size))  # rows that are never reached cost nothing
        self._work = np.empty(size)

    def solve(
        self,
        apply: Callable[[Floats, Floats], Floats],
        b: Floats,
        inverse_diagonal: Floats,
        tolerance: float,
        patience: int = 200,
        out: Floats | None = None,
    ) -> tuple[Floats, float, int]:
        """Solve apply(x) = b, preconditioned on the right, in at most `patience` applications.

        Gives x, its relative residual, and the number of operator applications. `out` may be b.
        """
        x, count = np.empty(b.size) if out is None else out, 0
        start = size = _length(b)
        self._basis[0], x[:] = b, 0
        for _ in range(patience // _RESTART):
            before = size
            weights, left, lengths = self._cycle(apply, inverse_diagonal, size, tolerance * start)
            add_rows(weights / lengths[:-1], self._basis, x)
            count, size = count + weights.size, float(np.linalg.norm(left))
            if not tolerance * start < size < 0.95 * before:
                break
            self._basis[0] = (left / lengths) @ self._basis[: left.size]
        multiply(x, inverse_diagonal, 1.0, x)
        return x, size / start, count

    def _cycle(
        self,
        apply: Callable[[Floats, Floats], Floats],
        inverse_diagonal: Floats,
        size: float,
        goal: float,
    ) -> tuple[Floats, Floats, Floats]:
        """The solution and the residual for the first basis vector, as weights of the unit basis.

        The stored vectors keep their lengths, which are given too. That saves a pass over each.
        """
        basis, lengths = self._basis, np.full(_RESTART + 1, size)
        hessenberg = np.zeros((_RESTART + 1, _RESTART))
        normal = np.eye(1, _RESTART + 1)[0]  # to the Hessenberg matrix's columns
        for k in range(1, _RESTART + 1):
            multiply(basis[k - 1], inverse_diagonal, 1 / lengths[k - 1], self._work)
            new = apply(self._work, basis[k])
            # One pass of classical Gram-Schmidt is enough for so few digits.
            hessenberg[:k, k - 1] = overlap = overlaps(basis[:k], new) / lengths[:k]
            add_rows(-overlap / lengths[:k], basis, new)
            hessenberg[k, k - 1] = lengths[k] = length = _length(new)
            if not np.isfinite(length):
                return np.zeros(1), np.full(2, np.nan), np.ones(2)
            if length <= 1e-100 * abs(along := normal[:k] @ overlap) or length == 0:
                break
            normal[k] = -along / length
            if size <= goal * (normal @ normal) ** 0.5:
                break
        target = np.zeros(k + 1)
        target[0] = size
        *_, weights, singular = lapack.dgels(hessenberg[: k + 1, :k], target)
        weights = np.zeros(k) if singular else weights[:k]
        left = target - hessenberg[: k + 1, :k] @ weights
        return weights, left, np.where(lengths > 0, lengths, 1.0)[: k + 1]


def _length(x: Floats) -> float:
    return float(overlaps(x[None], x)[0] ** 0.5)
