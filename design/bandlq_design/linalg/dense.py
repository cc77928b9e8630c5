"""Dense answers for small plants: the optimal gain, the cost of any gain, Lyapunov equations.

Doubling solves most equations quickly. Where its own course does not vouch for the answer, Schur
forms decide on stability, and the answer is refined on a residual of higher precision.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Weights

# Up to here an O(n³) step takes a few seconds at most.
SMALL = 1500
MOST_STATES = 8000
_MOST_FOR_QZ = 300
_EPSILON, _TINY = float(np.finfo(float).eps), float(np.finfo(float).tiny)
# Relative errors: what needs no refinement, where refinement ends, and what is still an answer.
_TRUSTED, _CONVERGED, _TOLERABLE = 1e-7, 1e-11, 1e-5
_MOST_NEWTON_STEPS = 60
_BLOCK = 64  # LAPACK's triangular Sylvester solver is slow beyond this size
_UNSTABLE = "the loop is not stable"


class DenseProblem:
    """x' = A x + B u with E divided out, and the states balanced.

    A cost is the mean over initial states that are independent, and have the given `variance`. The
    methods that take a gain raise DesignError if its loop is not stable.
    """

    def __init__(
        self,
        E: sp.csr_array,
        A: sp.csr_array,
        B: sp.csr_array,
        W: sp.csr_array,
        R: sp.csr_array,
        variance: Floats | float = 1.0,
    ) -> None:
        self._rows = rows = _row_scales(E)[:, None]
        *self._E, singular = la.lapack.dgetrf(rows * E.toarray())
        if singular:  # a plant's never is, but a part of it may be
            raise DesignError("E is singular on a patch")
        self.A, self._scale = _balanced(la.lu_solve(self._E, rows * A.toarray()))
        self.B = la.lu_solve(self._E, rows * B.toarray()) / self._scale[:, None]
        self.R, self._variance = R.toarray(), variance / self._scale**2
        self.W = _symmetric(W.toarray()) * np.outer(self._scale, self._scale)

    @staticmethod
    def of(plant: Plant, weights: Weights, variance: Floats | float = 1.0) -> "DenseProblem":
        return DenseProblem(
            plant.E, plant.A, plant.B, plant.C.T @ weights.Q @ plant.C, weights.R, variance
        )

    def cost(self, F: sp.csr_array) -> float:
        """The cost of a stabilising u = −F x, summed over the unit initial states."""
        return self._summed(self._cost_to_go(F))

    def cost_and_greedy_gain(self, F: sp.csr_array) -> tuple[float, Floats]:
        """That cost, and the gain that one step of Newton's method would go to."""
        X = self._cost_to_go(F)
        return self._summed(X), la.cho_solve(la.cho_factor(self.R), self.B.T @ X) / self._scale

    def covariance(self, F: sp.csr_array, discount: float = 0.0) -> Floats:
        """∫ x xᵀ exp(−2 · discount · t) dt of u = −F x, summed over the unit initial states."""
        loop = self.A - self.B @ (F.toarray() * self._scale) - discount * np.eye(len(self.A))
        X = _stable_lyapunov(loop.T, np.diag(self._variance))
        return X * np.outer(self._scale, self._scale)

    def optimal_cost(self) -> float:
        return self._summed(self._riccati()[0])

    def optimum(self) -> tuple[Floats, Floats, float]:
        """The optimal F, its Z, and the Riccati equation's residual, relative to all its terms."""
        X, gain, residual = self._riccati()
        ZE = self._rows * la.lu_solve(self._E, X / np.outer(self._scale, self._scale), trans=1)
        Z = self._rows * la.lu_solve(self._E, ZE.T, trans=1)
        return gain / self._scale, _symmetric(Z), residual

    def _riccati(self) -> tuple[Floats, Floats, float]:
        root = la.cholesky(self.R)
        B = la.solve_triangular(root, self.B.T, trans="T").T
        with np.errstate(all="ignore"):
            X, K, residual = _Riccati(self.A, B, self.W).solve()
        return X, la.solve_triangular(root, K), residual

    def _cost_to_go(self, F: sp.csr_array) -> Floats:
        gain = F.toarray() * self._scale
        return _stable_lyapunov(self.A - self.B @ gain, self.W + gain.T @ self.R @ gain)

    def _summed(self, X: Floats) -> float:
        return float(X.diagonal() @ self._variance)


def dense_lyapunov(E: sp.csr_array, A: sp.csr_array, W: sp.csr_array) -> Floats:
    """The Z with Eᵀ Z A + Aᵀ Z E + W = 0. If there is none, it has a large residual."""
    factors = la.lu_factor(E.toarray())
    explicit, scale = _balanced(la.lu_solve(factors, A.toarray()))
    scales = np.outer(scale, scale)
    try:
        X = _stable_lyapunov(explicit, W.toarray() * scales)
    except DesignError:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            X = la.solve_continuous_lyapunov(explicit.T, -W.toarray() * scales)
    ZE = la.lu_solve(factors, X / scales, trans=1, check_finite=False)
    return _symmetric(la.lu_solve(factors, ZE.T, trans=1, check_finite=False))


def require_dense_size(states: int) -> None:
    if states > MOST_STATES:
        raise InputError(f'method "dense" takes at most {MOST_STATES} states, not {states}.')


@dataclass(frozen=True, eq=False)
class _Riccati:
    """Aᵀ X + X A − Kᵀ K + W = 0, with the gain K = Bᵀ X."""

    A: Floats
    B: Floats
    W: Floats

    def solve(self) -> tuple[Floats, Floats, float]:
        """The stabilising X, its K, and the relative residual."""
        scale = self._symplectic_scale()
        equation = self._scaled(scale)
        X, K, residual = equation._solve_as_scaled()
        return X / np.outer(scale, scale), K / scale, residual

    def _solve_as_scaled(self) -> tuple[Floats, Floats, float]:
        doubled, sensitivity = _doubling(self.A, self.B @ self.B.T, self.W)
        if doubled is not None:
            K = self.B.T @ doubled
            residual = self._relative_residual(doubled, K)
            cancellation = _ratio(abs(self.B.T) @ abs(doubled).sum(axis=1), abs(K).sum(axis=1))
            if max(residual, _EPSILON) * sensitivity * max(cancellation, 1) < _TRUSTED:
                return doubled, K, residual
        error, best = math.inf, None
        for start in self._starts(doubled):
            for X, K, uncertainty in self._newton(start):
                if uncertainty < error:
                    error, best = uncertainty, (X, K)
            if error < _TRUSTED:
                break
        if best is None or error > _TOLERABLE:
            raise DesignError(
                "the dense solver found no stabilising solution that it could confirm. The Riccati "
                "equation has none, or is too ill-conditioned for double precision"
            )
        return *best, self._relative_residual(*best)

    def _starts(self, doubled: Floats | None) -> Iterator[Floats]:
        """Approximate solutions, the cheapest first. Any whose gain stabilises will do."""
        n, G = len(self.A), self.B @ self.B.T
        if doubled is not None:
            yield doubled
        scale = np.ones(n)
        for _ in range(3 if n <= SMALL else 0):
            with suppress(np.linalg.LinAlgError, ValueError):
                yield (X := self._scaled(scale)._by_schur_vectors() / np.outer(scale, scale))
                scale = _unit_diagonal_scale(X)
            if (scale == 1).all():
                break
        # A weight on every state reveals the modes that W misses, and moves poles off the axis.
        size = max(np.linalg.norm(each, 1) for each in (self.A, G, self.W))
        for share in (1e-8, 1.0):
            if (heavier := _doubling(self.A, G, self.W + share * size * np.eye(n))[0]) is not None:
                yield heavier
        for balanced in (False, True) if n <= _MOST_FOR_QZ else ():
            with suppress(np.linalg.LinAlgError, ValueError):  # this never forms B Bᵀ
                R = np.eye(self.B.shape[1])
                yield la.solve_continuous_are(self.A, self.B, self.W, R, balanced=balanced)

    def _by_schur_vectors(self) -> Floats:
        """X from the Hamiltonian's stable invariant subspace (Laub, 1979)."""
        n = len(self.A)
        U = la.schur(np.block([[self.A, -self.B @ self.B.T], [-self.W, -self.A.T]]), sort="lhp")[1]
        return _symmetric(np.linalg.solve(U[:n, :n].T, U[n:, :n].T))

    def _newton(self, X: Floats) -> Iterator[tuple[Floats, Floats, float]]:
        """Those of Newton's iterates (Kleinman, 1968) that are stable and whose poles have settled.

        Each comes with its K, and with the relative size of the next step, which is its error.
        Where the limit has a pole on the axis, the steps shrink too, but each halves that pole.
        """
        decay, before, stalls = math.inf, math.inf, 0
        for _ in range(_MOST_NEWTON_STEPS):
            K, K_rest = _two_sum(*_product(self.B.T, X))
            effort, rest = _product(K.T, K)
            residual = _residual(self.A, X, self.W, -effort, -rest - 2 * _symmetric(K.T @ K_rest))
            try:
                loop = _SchurForm(self.A - self.B @ K, _unit_diagonal_scale(X))
            except DesignError:
                return
            step = loop.lyapunov(residual)
            error = max(_ratio(step, X), _ratio(self.B.T @ step, K))
            if abs(loop.decay - decay) < 0.2:
                yield X, K, error
                stalls += error > 0.9 * before
                if error < _CONVERGED or stalls > (0 if error < _TRUSTED else 5):
                    return
            X, decay, before = X + step, loop.decay, error

    def _relative_residual(self, X: Floats, K: Floats) -> float:
        """The largest entry, in the units in which each state's terms add up to 1."""
        XA, effort = X @ self.A, K.T @ K
        terms = 2 * abs(X * self.A).sum(axis=0) + effort.diagonal() + abs(self.W.diagonal())
        roots = np.sqrt(terms + _EPSILON * terms.max() + _TINY)
        return float(abs((XA + XA.T + self.W - effort) / np.outer(roots, roots)).max())

    def _symplectic_scale(self) -> Floats:
        """The scale of the states that best balances the Hamiltonian (Benner, 2001)."""
        hamiltonian = np.block([[self.A, self.B @ self.B.T], [self.W, self.A.T]])
        np.fill_diagonal(hamiltonian, 0)
        states, costates = np.split(_balanced(hamiltonian)[1], 2)
        return _power_of_two(np.sqrt(states / costates))

    def _scaled(self, scale: Floats) -> "_Riccati":
        column = scale[:, None]
        return _Riccati(self.A * scale / column, self.B / column, self.W * scale * column)


class _SchurForm:
    """Of a stable A, balanced from the given scale on. DesignError if A is not stable."""

    def __init__(self, A: Floats, scale: Floats) -> None:
        A = A * scale / scale[:, None]
        if not np.isfinite(A).all():
            raise DesignError(_UNSTABLE)
        A, balance = _balanced(A)
        self._scales = np.outer(scale * balance, scale * balance)
        self._T, self._U = la.schur(A)
        rates = -self._T.diagonal()
        if not rates.min() > 0 or _stable_only_by_rounding(A, rates.min()):
            raise DesignError(_UNSTABLE)
        self.decay = float(np.log(rates).sum())

    def lyapunov(self, H: Floats) -> Floats:
        """The X with Aᵀ X + X A + H = 0 (Bartels and Stewart, 1972)."""
        T, U = self._T, self._U
        return _symmetric(U @ _sylvester(T, T, -U.T @ (H * self._scales) @ U) @ U.T) / self._scales


def _stable_only_by_rounding(A: Floats, least_rate: float) -> bool:
    """Whether a pole could reach the axis through a rounding error in each entry of A."""
    doubtful = 100 * _EPSILON * np.linalg.norm(A, 1)
    if least_rate > doubtful:
        return False
    poles, left, right = la.eig(A, left=True)
    w, v = left[:, poles.real > -2 * doubtful].conj(), right[:, poles.real > -2 * doubtful]
    overlap = (w * v).sum(axis=0)
    rates = -((w * (A @ v)).sum(axis=0) * overlap.conj()).real
    reach = 2 * _EPSILON * (abs(w) * (abs(A) @ abs(v))).sum(axis=0) * abs(overlap)
    return not (rates > reach).all()


def _sylvester(S: Floats, T: Floats, H: Floats) -> Floats:
    """The X with Sᵀ X + X T = H, for real Schur forms S and T, by halves."""
    if len(S) < len(T):
        return _sylvester(T, S, H.T).T
    half = len(S) // 2
    half += bool(half and S[half, half - 1])  # a complex pair stays together
    if len(S) <= _BLOCK:
        X, scale, perturbed = la.lapack.dtrsyl(S, T, H, trana="T")
        # LAPACK moves poles that are slow beside the others. Halving parts them from those.
        if not (perturbed and 0 < half < len(S)):
            return np.asarray(X / scale)
    upper = _sylvester(S[:half, :half], T, H[:half])
    return np.vstack([upper, _sylvester(S[half:, half:], T, H[half:] - S[:half, half:].T @ upper)])


def _stable_lyapunov(A: Floats, H: Floats) -> Floats:
    """The X with Aᵀ X + X A + H = 0. DesignError if A is not stable."""
    if not np.isfinite(A).all():
        raise DesignError(_UNSTABLE)
    A, scale = _balanced(A)
    scales = np.outer(scale, scale)
    H = H * scales
    X, sensitivity = _doubling(A, None, H)
    if X is None or _EPSILON * sensitivity > _TRUSTED:
        form = _SchurForm(A, np.ones(len(A)))
        X, before = form.lyapunov(H), math.inf
        for _ in range(8):
            step = form.lyapunov(_residual(A, X, H))
            if not _CONVERGED < (error := _ratio(step, X)) < before:
                break
            X, before = X + step, error
    return X / scales


def _doubling(A: Floats, G: Floats | None, H: Floats) -> tuple[Floats | None, float]:
    """Solve Aᵀ X + X A − X G X + H = 0 by structure-preserving doubling (Chu, Fan and Lin, 2005).

    X is None if that fails. The number estimates how much a residual is magnified in X, from how
    long the iterates of A took to die and how far they grew first. Without G this is the Lyapunov
    equation, the method is Smith's, and a plainly unstable A raises DesignError.
    """
    n, identity, growth = len(A), np.eye(len(A)), 1.0
    poles = A if G is None else np.block([[A, G], [H, -A.T]])
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        # Near the geometric mean of the closed loop's poles, but not on an unstable pole of A.
        shift = 1.13 * np.exp(np.linalg.slogdet(poles)[1] / len(poles))
        inverse = np.linalg.inv(A - shift * identity)
        HA = H @ inverse
        if G is None:
            V = inverse
        else:
            V = np.linalg.inv(A - shift * identity + G @ HA.T)
            G = 2 * shift * V @ G @ inverse.T
        A, H = identity + 2 * shift * V, 2 * shift * V.T @ HA
        for doublings in range(50):
            if G is None:
                WA = A
            else:
                WA, WG = np.hsplit(np.linalg.solve(identity + G @ H, np.hstack([A, G])), 2)
                G = G + A @ WG @ A.T
            H, A = H + A.T @ H @ WA, A @ WA
            size = float(np.linalg.norm(A))
            if size < 1e-7:  # what is left of H goes with its square
                return _symmetric(H), 2.0**doublings * growth
            if not size < 1e100:
                break
            if G is None and abs(A.trace()) > 2 * n and 2.0**doublings * growth < 1e10:
                raise DesignError(_UNSTABLE)
            growth = max(growth, size**2 / n)
    return None, math.inf


def _residual(A: Floats, X: Floats, *others: Floats) -> Floats:
    """Aᵀ X + X A plus the other terms, added with compensation (Ogita, Rump and Oishi, 2005)."""
    (total, rest), lost = _product(X, A), np.zeros_like(X)
    for term in (total.T, rest + rest.T, *others):
        total, rounding = _two_sum(total, term)
        lost += rounding
    return total + lost


def _two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """a + b, and exactly what its rounding lost."""
    total = a + b
    b_taken = total - a
    return total, (a - (total - b_taken)) + (b - b_taken)


def _product(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """left @ right as the exact product of their leading bits, and a rest a million times less."""
    bits = (53 - len(right).bit_length()) // 2

    def leading(M: Floats, axis: int) -> Floats:
        unit = np.frexp(abs(M).max(axis=axis, keepdims=True, initial=0))[1] - bits
        return np.asarray(np.ldexp(np.rint(np.ldexp(M, -unit)), unit))

    a, b = leading(left, 1), leading(right, 0)
    return a @ b, a @ (right - b) + (left - a) @ right


def _row_scales(E: sp.csr_array) -> Floats:
    """Factors on the rows of E with which its pivots hardly depend on the units (Sinkhorn)."""
    sizes, rows = abs(E), np.ones(E.shape[0])
    transposed = sizes.T
    for _ in range(10):
        rows = _reciprocal(sizes @ _reciprocal(transposed @ rows))
    return _power_of_two(rows)


def _reciprocal(values: Floats) -> Floats:
    return 1 / np.where(values > 0, values, 1.0)


def _balanced(A: Floats) -> tuple[Floats, Floats]:
    """D⁻¹ A D with rows and columns of like size, and the diagonal of D."""
    balanced, _, _, scale, _ = la.lapack.dgebal(A, scale=True)
    return balanced, scale


def _unit_diagonal_scale(X: Floats) -> Floats:
    diagonal = abs(X.diagonal())
    return _power_of_two(np.sqrt(_reciprocal(np.maximum(diagonal, _EPSILON * diagonal.max()))))


def _power_of_two(values: Floats) -> Floats:
    """Nearby factors that scale without rounding."""
    return np.asarray(np.exp2(np.rint(np.log2(values))))


def _ratio(part: Floats, whole: Floats) -> float:
    return float(abs(part).max(initial=0) / (abs(whole).max(initial=0) + _TINY))


def _symmetric(X: Floats) -> Floats:
    return (X + X.T) / 2
