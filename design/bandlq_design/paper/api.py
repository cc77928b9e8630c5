"""Each piece of the paper alone, with checked arguments and in the user's order of states."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import threads_for
from bandlq_design.lyapunov.equation import as_equation, as_pencil
from bandlq_design.paper.a_priori import chosen_pattern
from bandlq_design.paper.closed_loop import ClosedLoop
from bandlq_design.paper.exponential.approximate_inverse import ApproximateInverse, better_inverse
from bandlq_design.paper.exponential.faber import (
    FaberCoefficients,
    FaberPolynomials,
    coefficients,
    ellipse_around,
)
from bandlq_design.paper.exponential.quadrature import Quadrature, integral_guess, sinc_rule
from bandlq_design.paper.exponential.spectrum import Spectrum, estimate_spectrum
from bandlq_design.paper.newton import first_guess
from bandlq_design.paper.reduced import ReducedProblem
from bandlq_design.sparsity.masks import identity, within_memory
from bandlq_design.sparsity.pattern import coupling_graph, pattern_of
from bandlq_design.sparsity.scaling import scaled_problem, state_axis
from bandlq_model.arrays import MatrixLike, as_matrix, as_number, as_positive
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.plant import Plant, check_system_matrices, require_plant
from bandlq_model.plant.weights import as_symmetric, as_weights
from bandlq_model.problem.solver_settings import Settings, as_settings


@dataclass(frozen=True, eq=False)
class StepEquation:
    """The arguments of `lyap` for one Newton step. In the paper, A is Ā and W is −P."""

    A: sp.csr_array
    W: sp.csr_array
    E: sp.csr_array


@dataclass(frozen=True, eq=False)
class Exponential:
    """A sparse exponential, and the spectrum that its series was made for.

    `tail` bounds the error from ending the series, for a normal matrix. It leaves out the errors
    from the sparse inverse and from the pattern.
    """

    matrix: sp.csr_array
    spectrum: Spectrum
    tail: float


@dataclass(frozen=True, eq=False)
class Gradient:
    """J = ‖Eᵀ Z A + Aᵀ Z E + W‖², and its derivative N by each entry of Z on a pattern."""

    J: float
    N: sp.csr_array


def step_equation(
    plant: Plant, Q: MatrixLike = 1.0, R: MatrixLike = 1.0, Z0: MatrixLike | None = None
) -> StepEquation:
    """Ā = A − B F and W = Cᵀ Q C + Fᵀ R F, for F = R⁻¹ Bᵀ Z0 E.

    Z0 is as in `inexact_newton`, so by default this is the equation of its first step.
    """
    require_plant(plant)
    problem = scaled_problem(plant, as_weights(plant, Q, R), keep_units=True)
    with threads_for(plant.states), within_memory("Give a sparser Z0."):
        Z = problem.states.entered(first_guess(plant, Z0))
        equation = ClosedLoop(problem, Z).equation(Z)
        A, W = problem.states.restored(equation.A.T.tocsr()), problem.states.restored(equation.W)
    return StepEquation(A, (W + W.T) / 2, plant.E)


def a_priori_pattern(
    A: MatrixLike, W: MatrixLike, E: MatrixLike | None = None, w: int = 1
) -> sp.csr_array:
    """Algorithm 2: a Boolean matrix of where Z is large, for Eᵀ Z A + Aᵀ Z E + W = 0.

    >>> A = sp.diags_array([1.0, -3.0, 1.0], offsets=[-1, 0, 1], shape=(9, 9))
    >>> a_priori_pattern(A, 1.0, w=1).toarray()[0].astype(int)
    array([1, 1, 1, 1, 0, 0, 0, 0, 0])
    """
    equation, settings = as_equation(A, W, E), as_settings("cgls", None, w, {})
    with threads_for(equation.states), within_memory("Lower w."):
        mask = chosen_pattern(equation, equation.graph(), settings).mask
    mask.data[:] = True
    return mask


def approximate_inverse(E: MatrixLike, k1: int = 3) -> ApproximateInverse:
    """The ℰ on the pattern of I + E + … + E^k1 that minimises ‖I − E ℰ‖ or ‖I − ℰ E‖.

    Both are computed, and the one with the smaller error is kept.
    """
    E, settings = as_matrix(E, "E"), _settings(k1=k1)
    check_system_matrices({"E": E})
    _, E = as_pencil(E, E)
    with threads_for(E.shape[0]), within_memory("Lower k1."):
        inverse = better_inverse(E, settings.k1)
    return ApproximateInverse(_tidy(inverse.matrix), inverse.side, inverse.error)


def extreme_eigenvalues(A: MatrixLike) -> Spectrum:
    """ARPACK's estimate of the rectangle that holds the eigenvalues of A."""
    A, _ = as_pencil(A, None)
    with threads_for(A.shape[0]):
        return estimate_spectrum(A)


def quadrature(q: int, rate: float) -> Quadrature:
    """The paper's 2q + 1 nodes for ∫ f(t) dt from 0 to ∞. Its `rate` is |λ_RL|.

    >>> rule = quadrature(100, rate=1.0)
    >>> round(float(rule.weights @ np.exp(-2 * rule.times)), 3)
    0.5
    """
    return sinc_rule(_settings(q=q).q, as_positive(rate, "rate"))


def faber_coefficients(spectrum: Spectrum, t: float = 1.0, p: int = 20) -> FaberCoefficients:
    """The appendix: a₀ to a_p of exp(t z), on the ellipse around the spectrum."""
    if not isinstance(spectrum, Spectrum):
        raise InputError("spectrum must be a Spectrum, as extreme_eigenvalues returns.")
    left, right, height = (as_number(value, name) for name, value in vars(spectrum).items())
    if left > right or height < 0:
        raise InputError("A spectrum needs left ≤ right and height ≥ 0.")
    found = coefficients(ellipse_around(spectrum), as_positive(t, "t"), _settings(p=p).p)
    if not np.isfinite(found.tail):
        raise DesignError(f"The exponential overflows on the ellipse at t = {t:g}. Lower t.")
    return found


def faber_exponential(
    A: MatrixLike,
    t: float = 1.0,
    E: MatrixLike | None = None,
    *,
    p: int = 20,
    k1: int = 3,
    k2: int = 1,
) -> Exponential:
    """Algorithm 3: exp(t ℰ A) with ℰ ≈ E⁻¹, on the pattern of I + ℰA + … + (ℰA)^k2.

    Method 2 calls it with Aᵀ and Eᵀ. Raises DesignError if p terms say nothing of the answer.
    """
    (A, E), settings = as_pencil(A, E), _settings(p=p, k1=k1, k2=k2)
    with threads_for(A.shape[0]), within_memory("Lower p, k1 or k2."):
        states = state_axis(coupling_graph(E, A))
        A = better_inverse(states.entered(E), settings.k1).matrix @ states.entered(A)
        spectrum = estimate_spectrum(A)
        series = faber_coefficients(spectrum, t, p)
        K = FaberPolynomials(A, ellipse_around(spectrum), settings.p, settings.k2).sum(series.a)
    if series.tail >= max(1.0, np.exp(t * spectrum.right)) or not np.isfinite(K.data).all():
        raise DesignError(f"The Faber series has not converged at p = {p}. Raise p, or lower t.")
    return Exponential(states.restored(K.T.tocsr()), spectrum, series.tail)


def quadrature_guess(
    A: MatrixLike,
    W: MatrixLike,
    E: MatrixLike | None = None,
    *,
    p: int = 20,
    q: int = 40,
    k1: int = 3,
    k2: int = 1,
) -> sp.csr_array:
    """Method 2's first guess 𝒳₃ for Eᵀ Z A + Aᵀ Z E + W = 0, before it is cut to a pattern."""
    equation, settings = as_equation(A, W, E), _settings(p=p, q=q, k1=k1, k2=k2)
    with threads_for(equation.states), within_memory("Lower p, k1 or k2."):
        states = state_axis(equation.graph())
        try:
            X = states.restored(integral_guess(equation.on_axis(states), settings))
        except DesignError as error:
            raise DesignError(f"No guess: {error}.") from None
    return (X + X.T) / 2


def residual_gradient(
    A: MatrixLike,
    W: MatrixLike,
    Z: MatrixLike,
    E: MatrixLike | None = None,
    *,
    pattern: MatrixLike | None = None,
) -> Gradient:
    """What gradient projection descends, on the entries of a symmetric Z and of `pattern`."""
    equation = as_equation(A, W, E)
    Z = as_symmetric(Z, equation.states, "Z", "state")
    mask = identity(equation.states) if pattern is None else as_matrix(pattern, "pattern")
    check_system_matrices({"A": equation.A, "pattern": mask})
    with threads_for(equation.states), within_memory("Give a sparser Z."):
        entries = pattern_of(abs(Z) + abs(mask), equation.graph())
        problem = ReducedProblem(equation, entries)
        residual = problem.residual(entries.project(Z))
        N = entries.unpack(-2 * problem.adjoint(residual))
    return Gradient(problem.image.dot(residual, residual), N)


def _settings(**options: int) -> Settings:
    return as_settings("gradient", None, None, options)


def _tidy(matrix: sp.csr_array) -> sp.csr_array:
    matrix.eliminate_zeros()
    return matrix.sorted_indices()
