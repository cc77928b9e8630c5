"""Solves with s E − A + B G, for the gains G and the shifts s that a design tries.

All of them share the open loop's factors, which are kept for as long as the plant is.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from threading import Lock
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import with_values
from bandlq_design.kernels.reorder import transposed as transpose
from bandlq_design.kernels.vectors import Multiplier
from bandlq_design.linalg.factors import Factors
from bandlq_design.linalg.gmres import Gmres
from bandlq_design.linalg.repeated_solve import LARGE
from bandlq_design.sparsity.masks import on_mask, symmetric
from bandlq_model.arrays import Floats
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import is_second_order

Solve: TypeAlias = Callable[[Floats, bool], Floats]  # (b, transposed) ↦ the solution
FEW_ACTUATORS = 100
_SOME_ACTUATORS, _MOST_RESPONSES = 320, 1e7  # and states × actuators, for Woodbury's formula
_KEPT_ENTRIES = 1.5e8  # of factors and responses
_LOOSEST = 0.05
_PATIENCE = 60  # products, after which the next way to solve is the quicker
_QUICK_SOLVES = 250  # a loop that takes more rings, and is worth factorising


def feedback_diagonal(plant: Plant, gain: sp.csr_array) -> Floats:
    """The diagonal of B G."""
    on_B = on_mask(gain, Bt := plant.B.T.tocsr())
    return np.asarray(np.bincount(Bt.indices, Bt.data * on_B.data, plant.states))


class _OpenLoop:
    """s E − A. It holds no reference to its plant, or neither would ever be freed."""

    def __init__(self, plant: Plant) -> None:
        self._E, self._A, self._B = plant.E, plant.A, plant.B
        self._factors: dict[float, Factors] = {}
        self._responses: dict[float, Floats] = {}
        self.multipliers: dict[tuple[str, bool], Multiplier] = {}
        self._lock = Lock()
        self.rings = is_second_order(plant)

    def shifted(self, shift: float, transposed: bool) -> tuple[Multiplier, Floats]:
        """The matrix or its transpose, and its diagonal."""
        E, A = self._on_one_pattern[transposed]
        diagonal = shift * self._diagonals[0] - self._diagonals[1]
        return Multiplier(with_values(E, shift * E.data - A.data)), diagonal

    @cached_property
    def _on_one_pattern(self) -> list[list[sp.csr_array]]:
        mask = symmetric(self._E, self._A)
        both = [on_mask(matrix, mask) for matrix in (self._E, self._A)]
        return [both, [transpose(matrix) for matrix in both]]

    @cached_property
    def _diagonals(self) -> Floats:
        return np.array([self._E.diagonal(), self._A.diagonal()])

    def factors(self, shift: float) -> Factors:
        with self._lock:
            if shift not in self._factors:
                self._make_room()
                self._factors[shift] = Factors(shift * self._E - self._A)
            return self._factors[shift]

    def responses(self, shift: float) -> Floats:
        """(s E − A)⁻¹ B."""
        if (found := self._responses.get(shift)) is None:
            found = self._responses[shift] = self.factors(shift).solve(self._B.toarray())
        return found

    def _make_room(self) -> None:
        def entries(shift: float) -> int:
            return self._factors[shift].entries + np.size(self._responses.get(shift, 0))

        while sum(map(entries, self._factors)) > _KEPT_ENTRIES:
            fastest = max(self._factors)
            del self._factors[fastest]
            self._responses.pop(fastest, None)


_OPEN_LOOPS: WeakKeyDictionary[Plant, _OpenLoop] = WeakKeyDictionary()


class _TooSlowError(Exception):
    """An iteration has not converged, so that a dearer way to solve is due."""


class Resolvents:
    """The loop with u = −gain · x, for right-hand sides of about `columns` columns.

    The solves are exact or have a relative residual of `tolerance`. They raise RuntimeError if the
    shift is a pole.
    """

    def __init__(
        self, plant: Plant, gain: sp.csr_array, tolerance: float, columns: int = 1
    ) -> None:
        self.plant, self.gain, self._tolerance = plant, gain, tolerance
        if plant not in _OPEN_LOOPS:
            _OPEN_LOOPS[plant] = _OpenLoop(plant)
        self._open = _OPEN_LOOPS[plant]
        n, m = plant.B.shape
        self._few = m <= max(FEW_ACTUATORS, columns) or (
            m <= _SOME_ACTUATORS and n * m <= _MOST_RESPONSES
        )
        self._multipliers: dict[tuple[str, bool], Multiplier] = {}
        self._solvers: dict[float, Solve] = {}
        # A way that was too slow for one shift is too slow for all smaller ones.
        self._diagonal_above = self._open_loop_above = -np.inf
        self._count, self._gmres = 0, Gmres(0)

    def solve(
        self, shift: float, b: Floats, transposed: bool = False, slack: float = 1.0
    ) -> Floats:
        """(s E − A + B G)⁻¹ b or its like with the transpose, to `slack` times the tolerance."""
        tolerance = min(slack * self._tolerance, max(self._tolerance, _LOOSEST))
        self._count += 1
        if shift in self._solvers:
            return self._solvers[shift](b, transposed)
        plant, closed = self.plant, bool(self.gain.nnz)
        large = plant.states > LARGE
        iterates = not self._open.rings and (large or self._count < _QUICK_SOLVES)
        iterates &= (large and not closed) or (closed and not self._few)
        if iterates and shift > self._diagonal_above:
            with suppress(_TooSlowError):
                return self._by_diagonal(shift, b, transposed, tolerance)
            self._diagonal_above = shift
        if iterates and closed and shift > self._open_loop_above:
            with suppress(_TooSlowError, RuntimeError):
                return self._by_open_loop(shift, b, transposed, tolerance)
            self._open_loop_above = shift
        if not closed:
            return self._open.factors(shift).solve(b, transposed)
        if large and len(self._solvers) > 8:
            self._solvers.clear()
        self._solvers[shift] = self.exact(shift)
        return self._solvers[shift](b, transposed)

    def exact(self, shift: float) -> Solve:
        """By factors.

        The rows of a few actuators are full and would fill the factors, so they enter by Woodbury's
        formula. That loses its digits if s is a pole of the open loop, which a probe detects.
        """
        plant = self.plant
        if self._few:
            with suppress(RuntimeError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                solve = self._by_woodbury(shift)
                b = plant.E @ np.random.default_rng(0).standard_normal(plant.states)
                x = solve(b, False)
                left = shift * (plant.E @ x) - self.rate_of(x) - b
                if np.linalg.norm(left) < 1e-9 * np.linalg.norm(b):
                    return solve
        return Factors(shift * plant.E - plant.A + plant.B @ self.gain).solve

    def rate_of(self, x: Floats, transposed: bool = False) -> Floats:
        """(A − B G) x, or with the transpose of that matrix."""
        change = self.times("A", x, transposed)
        return change - self._feedback(x, transposed) if self.gain.nnz else change

    def times(self, name: str, x: Floats, transposed: bool = False) -> Floats:
        """The product of x with G or with a matrix of the plant, by its letter."""
        return self._multiplier(name, transposed)(x)

    def _multiplier(self, name: str, transposed: bool) -> Multiplier:
        known = self._multipliers if name == "G" else self._open.multipliers
        if (name, transposed) not in known:
            matrix = self.gain if name == "G" else getattr(self.plant, name)
            known[name, transposed] = Multiplier(transpose(matrix) if transposed else matrix)
        return known[name, transposed]

    def _by_woodbury(self, shift: float) -> Solve:
        factors, driven = self._open.factors(shift), self._open.responses(shift)
        inverse = np.linalg.inv(np.eye(driven.shape[1]) + self.times("G", driven))

        again = driven.size > 3 * factors.entries  # a second solve is quicker than a product

        def solve(b: Floats, transposed: bool) -> Floats:
            if transposed:
                seen = self.times("B", factors.solve(b, True), True) if again else driven.T @ b
                return factors.solve(b - self.times("G", inverse.T @ seen, True), True)
            u = inverse @ self.times("G", free := factors.solve(b))
            return free - (factors.solve(self.times("B", u)) if again else driven @ u)

        return solve

    def _by_diagonal(self, shift: float, b: Floats, transposed: bool, tolerance: float) -> Floats:
        near, diagonal = self._open.shifted(shift, transposed)
        if not (diagonal := diagonal + self._feedback_diagonal).all():
            raise _TooSlowError

        def apply(x: Floats, out: Floats) -> None:
            near(x, out)
            if self.gain.nnz:
                self._feedback(x, transposed, out)

        return self._iterated(apply, b, 1 / diagonal, tolerance)

    def _by_open_loop(self, shift: float, b: Floats, transposed: bool, tolerance: float) -> Floats:
        solve = partial(self._open.factors(shift).solve, transposed=transposed)

        def apply(x: Floats, out: Floats) -> None:
            out[:] = x
            self._feedback(solve(x), transposed, out)

        return solve(self._iterated(apply, b, np.ones(len(b)), tolerance))

    def _feedback(self, x: Floats, transposed: bool, onto: Floats | None = None) -> Floats:
        """B G x or Gᵀ Bᵀ x."""
        first, second = "BG" if transposed else "GB"
        inner = self.times(first, x, transposed)
        return self._multiplier(second, transposed)(inner, onto, onto is not None)

    @cached_property
    def _feedback_diagonal(self) -> Floats:
        return feedback_diagonal(self.plant, self.gain)

    def _iterated(
        self, apply: Callable[[Floats, Floats], None], b: Floats, inverse: Floats, tolerance: float
    ) -> Floats:
        if not b.any():
            return np.zeros(b.shape)
        if self._gmres.size != b.size:
            self._gmres = Gmres(b.size)

        def flat(x: Floats, out: Floats) -> Floats:
            apply(x.reshape(b.shape), out.reshape(b.shape))
            return out

        inverse = np.repeat(inverse, b.size // len(b))
        x, left, _ = self._gmres.solve(flat, b.ravel(), inverse, tolerance, _PATIENCE)
        if not left <= tolerance:
            raise _TooSlowError
        return x.reshape(b.shape)
