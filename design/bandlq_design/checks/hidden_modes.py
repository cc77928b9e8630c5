"""Name the mode that leaves a plant without a stabilising gain.

A mode is named only with a proof: a pole λ with Re λ ≥ 0 and a vector v that meet (A − λE) v = 0
and C v = 0 in every row, to the rounding of that row's own terms (Oettli and Prager, 1964). That
holds in all units or in none, and a mode that is merely faint at the sensors fails it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from bandlq_design.dense.problem import SMALL
from bandlq_design.sparsity.natural import Natural
from bandlq_model.arrays import Indices, distinct, largest_in_rows
from bandlq_model.errors import DesignError
from bandlq_model.linalg import factorise
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import as_weights

_Complex = NDArray[np.complex128]
_ROUNDING = 1e-12  # of the terms in a row
_FAINT = 1e-4  # of a unit mode, by a unit row: such a mode is worth an attempt at the proof
_ON_THE_AXIS, _REPEATED, _SPLIT = 1e-13, 1e-9, 1e-4  # of the fastest rate
_MODES = 24  # how many of a large plant's are examined
_ATTEMPTS = 8


@contextmanager
def naming_hidden_modes(plant: Plant, Q: sp.csr_array | None = None) -> Iterator[None]:
    """Replace a DesignError by its cause, if the plant is not stabilisable or not detectable."""
    try:
        yield
    except DesignError:
        natural = Natural.of(plant, as_weights(plant, 1.0 if Q is None else Q, 1.0))
        E, A, B = natural.plant.E, natural.plant.A, natural.plant.B
        seen = _weighted_readings(natural.plant.C, natural.weights.Q)
        for matrices, what, fault, thing in (
            ((E.T, A.T, B.T), "stabilisable", "is out of reach of", "actuator"),
            ((E, A, seen), "detectable", "is unseen by", "sensor"),
        ):
            if found := _hidden(_Observed(*map(sp.csr_array, matrices))):
                pole, state = found[0], int(natural.states.order[found[1]])
                text = f"{pole.real:.3g}" + (f" ± {abs(pole.imag):.3g}j" if pole.imag else "")
                weighted = "weighted " if thing == "sensor" and Q is not None else ""
                raise DesignError(
                    f"The plant is not {what}, so there is no stabilising solution: a mode with "
                    f"its pole at {text}/s is not stable, and {fault} every {weighted}{thing}. "
                    f"It is largest at {plant.state(state)}, so put one there."
                ) from None
        raise


@dataclass(frozen=True, eq=False)
class _Observed:
    """E x' = A x, read by the rows of C."""

    E: sp.csr_array
    A: sp.csr_array
    C: sp.csr_array


def _weighted_readings(C: sp.csr_array, Q: sp.csr_array) -> sp.csr_array:
    """Rows that vanish where Q C does. Those of Q C itself would lose Q's smaller eigenvalues."""
    weighted = np.flatnonzero(Q.diagonal() > 0)
    C, Q = C[weighted], Q[weighted][:, weighted]
    if Q.nnz == weighted.size or weighted.size > SMALL:
        return C
    per_root = sp.diags_array(Q.diagonal() ** -0.5)
    values, vectors = la.eigh((per_root @ Q @ per_root).toarray())
    counted = values > 4 * np.finfo(float).eps * values.size**0.5 * values[-1]
    return C if counted.all() else sp.csr_array(vectors[:, counted].T / per_root.diagonal()) @ C


def _hidden(system: _Observed) -> tuple[complex, int] | None:
    """A pole that does not decay and whose mode C misses, and that mode's largest state."""
    if (apart := _cut_off(system)).size:
        E, A = (matrix[apart][:, apart] for matrix in (system.E, system.A))
        if found := _proved(_Observed(E, A, sp.csr_array((1, apart.size)))):
            return found[0], int(apart[found[1]])
        if apart.size == system.A.shape[0]:
            return None
    return _proved(system)


def _cut_off(system: _Observed) -> Indices:
    """The states from which no chain of couplings leads to a row of C."""
    if not system.E.diagonal().all():  # then equation i is not that of state i
        return np.empty(0, int)
    couplings, read = abs(system.E) + abs(system.A), distinct(system.C.indices)
    hops = dijkstra(couplings, indices=read, unweighted=True, min_only=True)
    return np.flatnonzero(np.isinf(hops))


def _proved(system: _Observed) -> tuple[complex, int] | None:
    rows = sp.diags_array(1 / largest_in_rows(system.C)) @ system.C
    poles, modes, fastest = _rightmost(system.E, system.A)
    suspects = []
    for pole in np.unique(poles[(poles.real > -_ON_THE_AXIS * fastest) & (poles.imag >= 0)])[::-1]:
        # Any mix of the modes of a repeated pole is a mode too.
        space = _basis(modes[:, abs(poles - pole) <= _REPEATED * fastest])
        size, mix = _least(rows @ space)
        if size < _FAINT:
            suspects.append((max(size, _ROUNDING), complex(pole), space @ mix))
    for _, pole, mode in sorted(suspects, key=lambda suspect: suspect[0])[:_ATTEMPTS]:
        # Rounding splits a defective pole, but leaves the mean of the parts.
        near = poles[abs(poles - pole) <= _SPLIT * fastest]
        for guess in _guesses(system, pole, mode, complex(near.mean()), fastest):
            for v in _modes_at(system, rows, guess, mode, min(near.size, _MODES), fastest):
                if _is_hidden_mode(system, guess, v):
                    return guess, int(abs(v).round(9).argmax())
    return None


def _guesses(
    system: _Observed, pole: complex, mode: _Complex, mean: complex, fastest: float
) -> list[complex]:
    """Where a computed pole may truly lie in the closed right half-plane, the plainest first."""
    with suppress(RuntimeError), np.errstate(all="ignore"):  # singular, so the pole is exact
        image = factorise(system.A - pole * system.E)(system.E @ mode.astype(complex))
        if abs(change := np.vdot(mode, mode) / np.vdot(mode, image)) < _REPEATED * fastest:
            pole += complex(change)
    guesses = [0j] if abs(pole) <= _SPLIT * fastest else []
    for each in (mean, pole):
        guesses += [complex(each.real)] if abs(each.imag) <= _REPEATED * fastest else []
        guesses += [complex(0, each.imag)] if abs(each.real) <= _REPEATED * fastest else []
        guesses.append(each)
    return [guess for guess in dict.fromkeys(guesses) if guess.real >= 0]


def _modes_at(
    system: _Observed, rows: sp.csr_array, pole: complex, mode: _Complex, count: int, fastest: float
) -> Iterator[_Complex]:
    """`mode`, and then better ones by inverse iteration, each with a largest entry of 1."""
    yield mode / abs(mode).max()
    M, terms = system.A - pole * system.E, abs(system.A) + abs(pole) * abs(system.E)
    rng, weight = np.random.default_rng(0), np.ones(mode.size)
    nudge = (1e-15 * terms.diagonal() + 1e-30 * fastest) * rng.uniform(1, 2, mode.size)
    with suppress(RuntimeError, ValueError):  # singular, or so nearly that it overflows
        solve: Callable[..., Any] = factorise(M + sp.diags_array(nudge))
        for _ in range(3):
            space = _basis(solve(weight[:, None] * rng.standard_normal((mode.size, count)) + 0j))
            mode = space @ _least(np.vstack([M @ space / fastest, rows @ space]))[1]
            yield (mode := mode / abs(mode).max())
            weight = terms @ abs(mode) + 1e-30 * fastest


def _is_hidden_mode(system: _Observed, pole: complex, mode: _Complex) -> bool:
    """The proof. Entries of `mode` that may be rounded zeros are also tried as zeros."""
    M = sp.vstack([system.A - pole * system.E, system.C])
    terms = sp.vstack([abs(system.A) + abs(pole) * abs(system.E), abs(system.C)])
    trials = np.column_stack([mode * (abs(mode) > noise) for noise in (0, 1e-15, 1e-12, 1e-9)])
    return bool((abs(M @ trials) <= _ROUNDING * (terms @ abs(trials))).all(axis=0).any())


def _basis(vectors: _Complex) -> _Complex:
    """Orthonormal mixes of the columns, in which small rows keep their digits."""
    _, sizes, mixes = la.svd(vectors, full_matrices=False)
    kept = sizes > 1e-6 * sizes[0]
    return np.asarray(vectors @ (mixes[kept].conj().T / sizes[kept]))


def _least(M: _Complex) -> tuple[float, _Complex]:
    """The least ‖M v‖ of a unit v, and that v."""
    _, sizes, mixes = la.svd(np.vstack([M, 0 * np.eye(M.shape[1])]), full_matrices=False)
    return float(sizes[-1]), mixes[-1].conj()


def _rightmost(E: sp.csr_array, A: sp.csr_array) -> tuple[_Complex, _Complex, float]:
    """All poles and modes of a small plant, or some of a large one's, and its fastest rate."""
    if A.shape[0] <= SMALL:
        poles, modes = la.eig(factorise(E)(A.toarray()))
        return poles, modes, float(abs(poles).max()) or 1.0
    rates = abs(A).sum(axis=1) / largest_in_rows(E)
    fastest = float(rates.max()) or 1.0
    with suppress(RuntimeError):  # singular at the shift, or ARPACK failed
        shift = 1e-4 * float(np.median(rates))
        solve = factorise(A - shift * E)
        inverse = sla.LinearOperator(A.shape, lambda x: solve(E @ x), dtype=float)
        start = np.random.default_rng(0).standard_normal(A.shape[0])
        values, modes = sla.eigs(inverse, _MODES, v0=start, maxiter=30, tol=1e-12)
        return shift + 1 / values, modes, fastest
    return np.empty(0, complex), np.empty((A.shape[0], 0), complex), fastest
