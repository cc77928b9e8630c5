"""Each piece of the paper alone, with checked arguments and in the user's order of states."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import threads_for
from bandlq_design.lyapunov.equation import as_equation, as_pencil
from bandlq_design.paper.a_priori import chosen_pattern
from bandlq_design.paper.closed_loop import ClosedLoop
from bandlq_design.paper.coordinates import reordered_problem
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
from bandlq_design.sparsity.scaling import state_axis
from bandlq_model.arrays import MatrixLike, as_matrix, as_number, as_positive
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.plant import Plant, check_system_matrices, require_plant
from bandlq_model.plant.weights import as_symmetric, as_weights
from bandlq_model.problem.solver_settings import Settings, as_settings


@dataclass(frozen=True, eq=False)
class StepEquation:
    """The Lyapunov equation `Eᵀ Z A + Aᵀ Z E + W = 0` of a Newton step, from `step_equation`.

    Attributes
    ----------
    A : scipy.sparse.csr_array
        The closed loop `A − B F`, which the paper calls Ā.
    W : scipy.sparse.csr_array
        The constant term `Cᵀ Q C + Fᵀ R F`, which the paper calls −P.
    E : scipy.sparse.csr_array
        The plant's E.

    Examples
    --------
    The three are the first arguments of `bandlq.lyap`:

    >>> import bandlq
    >>> step = bandlq.paper.step_equation(bandlq.Plant([[0.0]], [[1.0]], [[1.0]]), Q=9.0)
    >>> bandlq.lyap(step.A, step.W, step.E).Z.toarray().round(6)  # −20 Z + 109 = 0
    array([[5.45]])
    """

    A: sp.csr_array
    W: sp.csr_array
    E: sp.csr_array


@dataclass(frozen=True, eq=False)
class Exponential:
    """A sparse matrix exponential, as `faber_exponential` returns it.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array
        The approximation of `exp(t ℰ A)`, where ℰ is a sparse inverse of E.
    spectrum : Spectrum
        The extreme eigenvalues of `ℰ A`, for which the series was made.
    tail : float
        A bound on the error from ending the series, which holds for a normal matrix. It leaves out
        the errors from the sparse inverse and from dropping entries.

    Examples
    --------
    >>> import bandlq
    >>> found = bandlq.paper.faber_exponential([[-1.0, 0.0], [0.0, -2.0]])
    >>> round(found.spectrum.left, 6), found.tail < 1e-9
    (-2.0, True)
    """

    matrix: sp.csr_array
    spectrum: Spectrum
    tail: float


@dataclass(frozen=True, eq=False)
class Gradient:
    """The objective of Method 2 and its gradient, as `residual_gradient` returns them.

    Attributes
    ----------
    J : float
        The squared Frobenius norm of `Eᵀ Z A + Aᵀ Z E + W`.
    N : scipy.sparse.csr_array
        The derivative of J by each entry of Z on the pattern.

    Examples
    --------
    Both vanish at the solution of `−2 Z + 6 = 0`:

    >>> import bandlq
    >>> at_solution = bandlq.paper.residual_gradient([[-1.0]], W=6.0, Z=3.0)
    >>> float(at_solution.J), float(abs(at_solution.N).max())
    (0.0, 0.0)
    """

    J: float
    N: sp.csr_array


def step_equation(
    plant: Plant, Q: MatrixLike = 1.0, R: MatrixLike = 1.0, Z0: MatrixLike | None = None
) -> StepEquation:
    """Form the Lyapunov equation that a Newton step of Algorithm 1 solves.

        Eᵀ Z Ā + Āᵀ Z E + W = 0,    Ā = A − B F,    W = Cᵀ Q C + Fᵀ R F,    F = R⁻¹ Bᵀ Z0 E

    Parameters
    ----------
    plant : Plant
        The plant `E x' = A x + B u`, `y = C x`.
    Q : float, vector or matrix, default 1
        The weight of the outputs y, not of the states: one value, one for each sensor (the
        diagonal), or a symmetric positive semidefinite matrix. It must not be zero.
    R : float, vector or matrix, default 1
        The weight of the inputs u: one value, one for each actuator (the diagonal), or a symmetric
        positive definite matrix.
    Z0 : float, vector or matrix, optional
        The iterate from which the step starts: a multiple of the identity, a diagonal, or a
        symmetric matrix. On a second-order plant a number multiplies four identity blocks. The
        default is the first guess of `inexact_newton`: 10, or 1 on a second-order plant.

    Returns
    -------
    StepEquation
        Ā as `A`, with `W` and `E`, ready for `bandlq.lyap`.

    Raises
    ------
    InputError
        If a weight or `Z0` is wrong, or does not fit the plant.

    Examples
    --------
    >>> import bandlq
    >>> plant = bandlq.Plant(A=[[0.0]], B=[[1.0]], C=[[1.0]])
    >>> step = bandlq.paper.step_equation(plant, Q=9.0, Z0=2.0)
    >>> step.A.toarray(), step.W.toarray()
    (array([[-2.]]), array([[13.]]))
    """
    require_plant(plant)
    problem = reordered_problem(plant, as_weights(plant, Q, R))
    with threads_for(plant.states), within_memory("Give a sparser Z0."):
        Z = problem.states.entered(first_guess(plant, Z0))
        equation = ClosedLoop(problem, Z).equation(Z)
        A, W = problem.states.restored(equation.A.T.tocsr()), problem.states.restored(equation.W)
    return StepEquation(A, (W + W.T) / 2, plant.E)


def a_priori_pattern(
    A: MatrixLike, W: MatrixLike, E: MatrixLike | None = None, w: int = 1
) -> sp.csr_array:
    """Predict where the solution of `Eᵀ Z A + Aᵀ Z E + W = 0` is large, by Algorithm 2.

    With `M = Aᵀ ⊗ Eᵀ + Eᵀ ⊗ Aᵀ`, the pattern is the nonzero entries of

        I + G₁ + … + G_{w+1},    vec(Gᵢ) = (MᵀM)ⁱ⁻¹ Mᵀ vec(W)

    Only the places of the entries count, not their values.

    Parameters
    ----------
    A : matrix
        The system matrix, n × n, of any numpy or scipy.sparse type.
    W : float, vector or matrix
        The constant term: a multiple of the identity, a diagonal, or a symmetric matrix.
    E : matrix, optional
        An invertible n × n matrix, by default the identity.
    w : int, default 1
        The number of terms after G₁, at least 0. Each widens the pattern. A diagonal E, as from
        finite differences, needs a higher w for the same width.

    Returns
    -------
    scipy.sparse.csr_array
        A symmetric Boolean matrix, which `bandlq.lyap` takes as its `pattern`.

    Raises
    ------
    InputError
        If the matrices do not make an equation, or the pattern would be too large.

    Examples
    --------
    >>> import bandlq, scipy.sparse
    >>> A = scipy.sparse.diags_array([1.0, -3.0, 1.0], offsets=[-1, 0, 1], shape=(9, 9))
    >>> bandlq.paper.a_priori_pattern(A, 1.0, w=1).toarray()[0].astype(int)
    array([1, 1, 1, 1, 0, 0, 0, 0, 0])
    """
    equation, settings = as_equation(A, W, E), as_settings("cgls", None, w, {})
    with threads_for(equation.states), within_memory("Lower w."):
        mask = chosen_pattern(equation, equation.graph(), settings).mask
    mask.data[:] = True
    return mask


def approximate_inverse(E: MatrixLike, k1: int = 3) -> ApproximateInverse:
    """Find the sparse inverse ℰ ≈ E⁻¹ with which Algorithm 3 starts.

    ℰ has the nonzero entries of `I + E + … + E^k1`, and minimises `‖I − E ℰ‖` or `‖I − ℰ E‖` in the
    Frobenius norm. Of the two, the one with the smaller error is kept.

    Parameters
    ----------
    E : matrix
        A square, invertible matrix, of any numpy or scipy.sparse type.
    k1 : int, default 3
        The highest power of E in the pattern. With 0, ℰ is diagonal.

    Returns
    -------
    ApproximateInverse
        ℰ as `matrix`, with its `side` and `error`.

    Raises
    ------
    InputError
        If E is not square or is singular, or `k1` is out of range.

    Examples
    --------
    >>> import bandlq
    >>> bandlq.paper.approximate_inverse([[2.0, 1.0], [1.0, 1.0]], k1=1).matrix.toarray().round(6)
    array([[ 1., -1.],
           [-1.,  2.]])
    """
    E, settings = as_matrix(E, "E"), _settings(k1=k1)
    check_system_matrices({"E": E})
    _, E = as_pencil(E, E)
    with threads_for(E.shape[0]), within_memory("Lower k1."):
        inverse = better_inverse(E, settings.k1)
    return ApproximateInverse(_tidy(inverse.matrix), inverse.side, inverse.error)


def extreme_eigenvalues(A: MatrixLike) -> Spectrum:
    """Estimate the rectangle in the complex plane that holds the eigenvalues of a matrix.

    Up to 50 rows all eigenvalues are computed. Above that, ARPACK estimates the extreme ones.

    Parameters
    ----------
    A : matrix
        A real square matrix, of any numpy or scipy.sparse type.

    Returns
    -------
    Spectrum
        The least and the greatest real part, and the greatest imaginary part. The paper calls them
        λ_RS, λ_RL and λ_IL.

    Raises
    ------
    InputError
        If A is not square, real and finite.
    DesignError
        If ARPACK does not converge.

    Examples
    --------
    >>> import bandlq
    >>> spectrum = bandlq.paper.extreme_eigenvalues([[-1.0, 2.0], [-2.0, -1.0]])  # −1 ± 2i
    >>> round(spectrum.right, 6), round(spectrum.height, 6)
    (-1.0, 2.0)
    """
    A, _ = as_pencil(A, None)
    with threads_for(A.shape[0]):
        return estimate_spectrum(A)


def quadrature(q: int, rate: float) -> Quadrature:
    """Give the paper's rule for the integral of a decaying function from 0 to ∞.

    For j from −q to q, and with ψ = 3 / (2 rate), the times and weights are

        ψ t_j = ψ asinh(exp(j / √q)),    ψ ω_j = ψ / √(q + q exp(−2 j / √q))

    Parameters
    ----------
    q : int
        The number of nodes on each side of the middle one, from 1 to 10,000.
    rate : float
        The slowest rate at which the matrix exponential decays, in 1/s and above zero. It is the
        paper's `|λ_RL|`.

    Returns
    -------
    Quadrature
        The 2q + 1 `times` and their `weights`.

    Raises
    ------
    InputError
        If `q` or `rate` is out of range.

    Examples
    --------
    >>> import bandlq, numpy as np
    >>> rule = bandlq.paper.quadrature(100, rate=1.0)
    >>> round(float(rule.weights @ np.exp(-2 * rule.times)), 3)
    0.5
    """
    return sinc_rule(_settings(q=q).q, as_positive(rate, "rate"))


def faber_coefficients(spectrum: Spectrum, t: float = 1.0, p: int = 20) -> FaberCoefficients:
    """Expand the exponential in Faber polynomials, as the paper's appendix does.

        exp(t z) ≈ a₀ F₀(z) + … + a_p F_p(z)

    The polynomials belong to an ellipse through the corners of the spectrum's rectangle.

    Parameters
    ----------
    spectrum : Spectrum
        The rectangle on which the series must hold, as from `extreme_eigenvalues`.
    t : float, default 1
        The time, above zero.
    p : int, default 20
        The order of the series, from 1 to 10,000.

    Returns
    -------
    FaberCoefficients
        The coefficients `a`, and a bound `tail` on the rest of the series.

    Raises
    ------
    InputError
        If `t` or `p` is out of range, or the spectrum has `left > right` or a negative height.
    DesignError
        If the exponential overflows on the ellipse. Lower `t`.

    Examples
    --------
    On the interval from −1 to 1, the coefficients are the modified Bessel functions `I_k(t)`:

    >>> import bandlq
    >>> interval = bandlq.paper.Spectrum(left=-1.0, right=1.0, height=0.0)
    >>> bandlq.paper.faber_coefficients(interval, t=1.0, p=2).a.round(4)
    array([1.2661, 0.5652, 0.1357])
    """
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
    """Approximate `exp(t E⁻¹ A)` by a sparse matrix, with the paper's Algorithm 3.

    It sums the Faber series of `exp(t ℰ A)`, where ℰ is the `approximate_inverse` of E. Each term
    is cut to the nonzero entries of `I + ℰA + … + (ℰA)^k2`. Method 2 applies this to Aᵀ and Eᵀ.

    Parameters
    ----------
    A : matrix
        The system matrix, n × n, of any numpy or scipy.sparse type.
    t : float, default 1
        The time, above zero.
    E : matrix, optional
        An invertible n × n matrix, by default the identity.
    p : int, default 20
        The order of the series, from 1 to 10,000.
    k1 : int, default 3
        The highest power of E in the pattern of ℰ, at least 0.
    k2 : int, default 1
        The highest power of ℰA in the pattern of the result, at least 1.

    Returns
    -------
    Exponential
        The `matrix`, the `spectrum` of ℰA, and a bound `tail` on the rest of the series.

    Raises
    ------
    InputError
        If the shapes do not fit, E is singular, or a number is out of range.
    DesignError
        If the series overflows, or its tail is as large as the answer may be. Raise `p`, or lower
        `t`.

    Examples
    --------
    >>> import bandlq, math
    >>> found = bandlq.paper.faber_exponential([[-1.0, 0.0], [0.0, -2.0]], t=math.log(2))
    >>> found.matrix.diagonal().round(6)
    array([0.5 , 0.25])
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
    """Compute Method 2's first guess 𝒳₃ of the solution of `Eᵀ Z A + Aᵀ Z E + W = 0`.

    It applies `quadrature` to the integral that gives Z, with the sparse inverse ℰ ≈ E⁻¹:

        𝒳₃ = Σ ψ ω_j K_j ℰᵀ W ℰ K_jᵀ,    K_j ≈ exp(ψ t_j ℰᵀ Aᵀ)

    Each K_j is a sparse Faber series, as in `faber_exponential`. A node is left out if the tail of
    its series may exceed 1.

    Parameters
    ----------
    A : matrix
        The system matrix, n × n, of any numpy or scipy.sparse type.
    W : float, vector or matrix
        The constant term: a multiple of the identity, a diagonal, or a symmetric matrix.
    E : matrix, optional
        An invertible n × n matrix, by default the identity.
    p : int, default 20
        The order of the Faber series, from 1 to 10,000.
    q : int, default 40
        The quadrature's nodes on each side of the middle one, from 1 to 10,000.
    k1 : int, default 3
        The highest power of E in the pattern of ℰ, at least 0.
    k2 : int, default 1
        The highest power of `ℰᵀ Aᵀ` in the pattern of each K_j, at least 1.

    Returns
    -------
    scipy.sparse.csr_array
        The symmetric guess, not yet cut to a pattern. `bandlq.lyap` takes it as `Z0`.

    Raises
    ------
    InputError
        If the matrices do not make an equation, or a number is out of range.
    DesignError
        If A is not stable, so that the integral does not exist, or if the series diverges.

    Examples
    --------
    >>> import bandlq
    >>> bandlq.paper.quadrature_guess([[-1.0]], W=6.0).toarray().round(1)  # −2 Z + 6 = 0
    array([[3.]])
    """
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
    """Evaluate the objective that Method 2 descends, and its gradient.

        J = ‖S‖²,    N = 2 (E S Aᵀ + A S Eᵀ),    S = Eᵀ Z A + Aᵀ Z E + W

    The norm is the Frobenius norm.

    Parameters
    ----------
    A : matrix
        The system matrix, n × n, of any numpy or scipy.sparse type.
    W : float, vector or matrix
        The constant term: a multiple of the identity, a diagonal, or a symmetric matrix.
    Z : float, vector or matrix
        Where to evaluate them, in any of the forms of W.
    E : matrix, optional
        An invertible n × n matrix, by default the identity.
    pattern : matrix, optional
        N is computed at the nonzero entries of this n × n matrix, as well as at those of Z and on
        the diagonal.

    Returns
    -------
    Gradient
        The number `J` and the sparse matrix `N`.

    Raises
    ------
    InputError
        If the shapes do not fit, W or Z is not symmetric, or E is singular.

    Examples
    --------
    Here `J = (6 − 2 Z)²`, whose slope at Z = 1 is −16:

    >>> import bandlq
    >>> found = bandlq.paper.residual_gradient([[-1.0]], W=6.0, Z=1.0)
    >>> float(found.J), found.N.toarray()
    (16.0, array([[-16.]]))
    """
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
