"""Choose a solver and a pattern for a Lyapunov equation, and say how good the answer is."""

import math
import warnings
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_design.dense.problem import MOST_STATES, SMALL, dense_lyapunov, require_dense_size
from bandlq_design.kernels import threads_for
from bandlq_design.lyapunov.equation import Equation, as_equation
from bandlq_design.lyapunov.galerkin import solve_galerkin
from bandlq_design.paper.a_priori import chosen_pattern
from bandlq_design.paper.methods import solve_reduced
from bandlq_design.paper.reduced import ReducedProblem
from bandlq_design.sparsity.masks import within_memory
from bandlq_design.sparsity.pattern import Pattern, hop_pattern, pattern_of, widths
from bandlq_design.sparsity.scaling import state_axis
from bandlq_model.arrays import Floats, MatrixLike, as_matrix, as_positive
from bandlq_model.errors import ConvergenceWarning, DesignError, InputError
from bandlq_model.plant.plant import check_system_matrices
from bandlq_model.plant.weights import as_symmetric
from bandlq_model.problem.solver_settings import (
    PAPERS_METHODS,
    LyapunovOptions,
    Settings,
    as_settings,
)

_MAX_EDGE = 1e-3
# Entries in a row of Z: where the search for a pattern starts, and where it gives up.
_FIRST_REACH, _LAST_REACH, _LAST_REACH_IF_SMALL = 30, 1200, 400


@dataclass(frozen=True, eq=False)
class LyapunovSolution:
    """A solution of `Eᵀ Z A + Aᵀ Z E + W = 0`, as `lyap` returns it.

    The *pattern* is the set of entries of Z that were computed. The others are taken as zero.

    Attributes
    ----------
    Z : scipy.sparse.csr_array
        The symmetric solution, in your own order of states.
    method : str
        The method that was used, so never "auto".
    hops : int or None
        The pattern's width, if it joins the states at most this many couplings apart.
    w : int or None
        The parameter of the paper's a priori pattern, if that was used instead.
    residual : float
        The Frobenius norm of the whole left side, on and off the pattern, over that of W.
    edge : float
        The share of Z, by norm, on the outer rim of the pattern, or the share of W beyond the
        pattern if that is larger. A large edge means that the pattern is too narrow.
    iterations : int
        The number of iterations, over all patterns that were solved. It is 0 for "dense".
    converged : bool
        Whether "cgls" or "gradient" reached its `tolerance`. It is always True for the other
        methods. The pattern may be too narrow all the same.
    history : tuple of float
        For "cgls" and "gradient", the `residual` at the start and after each iteration.

    Examples
    --------
    >>> import bandlq
    >>> solution = bandlq.lyap([[-1.0, 0.0], [0.0, -2.0]], 4.0, method="cgls")
    >>> solution.Z.diagonal().round(6), solution.converged, round(solution.history[0], 6)
    (array([2., 1.]), True, 1.0)
    """

    Z: sp.csr_array
    method: str
    hops: int | None
    w: int | None
    residual: float  # ‖Eᵀ Z A + Aᵀ Z E + W‖ / ‖W‖, in the Frobenius norm of the whole matrix
    edge: float  # the share of Z on the pattern's edge, or of W beyond it
    iterations: int
    converged: bool = True  # on the pattern, which may still be too narrow
    history: tuple[float, ...] = ()  # `residual` from the start on, for the paper's methods


def lyap(
    A: MatrixLike,
    W: MatrixLike,
    E: MatrixLike | None = None,
    method: str = "auto",
    hops: int | None = None,
    w: int | None = None,
    *,
    pattern: MatrixLike | None = None,
    max_edge: float | None = None,
    **options: Unpack[LyapunovOptions],
) -> LyapunovSolution:
    """Find a sparse, symmetric Z that nearly solves a generalized Lyapunov equation.

        Eᵀ Z A + Aᵀ Z E + W = 0

    A need not be stable. Only the entries of Z on a *pattern* are computed. Give the pattern as one
    of `hops`, `w` and `pattern`, or leave it to the method. The *edge* is the share of Z, by norm,
    on the pattern's outer rim. A small edge shows that the pattern is wide enough.

    A given pattern is never widened, so read the solution's `residual` and `edge`. Where Z is not
    local, as for heat with no feedback and no loss, its error can be many times either.

    Parameters
    ----------
    A : matrix
        The system matrix, n × n, of any numpy or scipy.sparse type.
    W : float, vector or matrix
        The constant term: a multiple of the identity, a diagonal, or a symmetric matrix.
    E : matrix, optional
        An invertible n × n matrix, by default the identity.
    method : str, default "auto"
        How to solve the equation.

        - "galerkin" makes the residual zero on the pattern, to 1e-8 of W. Given no pattern, it
          widens one until the edge is under `max_edge`, and fails at 1,200 entries a row.
        - "auto" does the same. But if it searches for the pattern of an equation with up to 1,500
          states, it goes over to "dense" at 400 entries a row.
        - "cgls" and "gradient" minimise the residual of the whole matrix. They are Methods 1 and 2
          of Haber and Verhaegen (arXiv:1801.05194). Given no pattern, they take w = 1.
        - "dense" finds all of Z, for up to 8,000 states, and takes no pattern.
    hops : int, optional
        The pattern is all pairs of states at most this many hops apart. One hop joins two states
        that E or A couples.
    w : int, optional
        The pattern is that of `bandlq.paper.a_priori_pattern` for this w.
    pattern : matrix, optional
        The pattern is the nonzero entries of this n × n matrix.
    max_edge : float, optional
        The edge at which the search for a pattern ends, by default 0.001. It is an error where
        there is no search.
    **options
        The parameters of "cgls" and "gradient". One that the method would ignore is an error.

        - `Z0` is the first guess, in any of the forms of W. By default "cgls" starts from zero.
          "gradient" starts from `bandlq.paper.quadrature_guess`, or from zero if that guess does
          not exist.
        - `tolerance` ends a Lyapunov solve, once the gradient of its squared residual has fallen to
          this share of its value at Z = 0. The default is 1e-7 for "cgls" and 1e-5 for "gradient".
        - `iterations` is the most iterations in a Lyapunov solve, by default 4000.
        - `preconditioner` changes the speed, not the answer. It is "none", "diagonal", "kronecker"
          or "auto". The last takes "kronecker", or "diagonal" if A has zeros on its diagonal. The
          default is "auto" for "cgls" and "none" for "gradient".
        - `p` and `q`, for "gradient" only, shape its first guess. They are the order of the Faber
          series and the quadrature's nodes on each side, by default 20 and 40.
        - `k1` and `k2`, for "gradient" only, are the matrix powers in the patterns of the sparse
          inverse of E and of the sparse exponential, by default 3 and 1.
        - `delta`, `zeta` and `sigma`, for "gradient" only, are the Armijo rule's longest step, its
          shrinking factor and its least share of descent. The defaults are 10⁶ times the best first
          step, 0.5 and 0.25. The paper gives no values.

    Returns
    -------
    LyapunovSolution
        `Z`, with its `residual` and `edge`, and how it was found.

    Raises
    ------
    InputError
        If the shapes do not fit, W is not symmetric, E is singular, or the arguments conflict.
    DesignError
        If the equation is singular, or no sparse Z was found.

    Warns
    -----
    ConvergenceWarning
        If "cgls" or "gradient" uses up its `iterations`.

    Examples
    --------
    >>> import bandlq
    >>> bandlq.lyap([[-1.0]], [[6.0]]).Z.toarray().round(6)  # −2 Z + 6 = 0
    array([[3.]])

    Heat with a strong loss has a local Z, so four hops leave a small residual:

    >>> plant = bandlq.models.heat((10, 10), "difference", loss=500.0)
    >>> solution = bandlq.lyap(plant.A, 1.0, plant.E, hops=4)
    >>> solution.method, solution.residual < 0.01
    ('galerkin', True)
    """
    equation, settings = (
        as_equation(A, W, E),
        as_settings(method, hops, w, options),
    )
    if pattern is not None:
        if (hops, w) != (None, None) or method == "dense":
            raise InputError('A pattern of your own goes with neither hops, w nor method "dense".')
        pattern = as_matrix(pattern, "pattern")
        check_system_matrices({"A": equation.A, "pattern": pattern})
    searching = pattern is None and (settings.hops, settings.w) == (None, None)
    if max_edge is not None and (not searching or method == "dense"):
        raise InputError("max_edge ends the search for a pattern, but there is no search here.")
    max_edge = _MAX_EDGE if max_edge is None else as_positive(max_edge, "max_edge")

    if method == "dense":
        require_dense_size(equation.states)
        return _dense(equation)
    may_go_dense = method == "auto" and searching and equation.states <= SMALL
    try:
        with threads_for(equation.states), within_memory("Choose a narrower pattern."):
            if method in PAPERS_METHODS:
                return _least_squares(equation, settings, pattern)
            if not searching:
                return _galerkin(equation, settings, pattern)
            return _search(
                equation, max_edge, _LAST_REACH_IF_SMALL if may_go_dense else _LAST_REACH
            )
    except DesignError as error:
        if not may_go_dense:
            other = "dense" if method in PAPERS_METHODS else 'cgls", or "dense'
            raise DesignError(
                f'No sparse Z: {error}. Or use method "{other}" (up to {MOST_STATES} states).'
            ) from None
    return _dense(equation)


def _dense(equation: Equation) -> LyapunovSolution:
    Z = sp.csr_array(dense_lyapunov(equation.E, equation.A, equation.W))
    residual = _relative(equation.residual(Z), equation)
    if not residual < 1e-4:
        raise DesignError(
            f"The equation is singular or nearly so (the residual is {residual:.1e}): two poles "
            "add up to zero, as they do where a mode is undamped."
        )
    return LyapunovSolution(Z, "dense", None, None, residual, 0.0, 0)


def _search(equation: Equation, max_edge: float, last_reach: float) -> LyapunovSolution:
    states = state_axis(equation.graph(), equation.E)
    scaled = equation.on_axis(states)
    graph, total, reached = scaled.graph(), 0, ""
    for hops in widths(graph, _FIRST_REACH, last_reach):
        pattern = hop_pattern(graph, hops)
        try:
            z, iterations = solve_galerkin(scaled, pattern)
        except DesignError:
            if not reached:
                raise
            break  # a wider pattern is worse conditioned where Z is not local
        edge, total = _edge(scaled, pattern, z), total + iterations
        reached = f"an edge of {edge:.2g} on {hops} hops"
        if edge <= max_edge:
            Z = states.restored(pattern.unpack(z))
            residual = _relative(equation.residual(Z), equation)
            return LyapunovSolution(Z, "galerkin", hops, None, residual, edge, total)
    raise DesignError(
        f"it is not local, with {reached}. To accept that, raise max_edge or set hops"
    )


def _galerkin(
    equation: Equation, settings: Settings, mask: sp.csr_array | None
) -> LyapunovSolution:
    states = state_axis(equation.graph(), equation.E)
    scaled = equation.on_axis(states)
    pattern = _pattern(scaled, settings, None if mask is None else states.entered(mask))
    z, iterations = solve_galerkin(scaled, pattern)
    Z = states.restored(pattern.unpack(z))
    residual, edge = _relative(equation.residual(Z), equation), _edge(scaled, pattern, z)
    return LyapunovSolution(Z, "galerkin", settings.hops, settings.w, residual, edge, iterations)


def _least_squares(
    equation: Equation, settings: Settings, mask: sp.csr_array | None
) -> LyapunovSolution:
    states = state_axis(equation.graph())  # not scaled, since that would change the minimum
    ordered, start = equation.on_axis(states), None
    if settings.Z0 is not None:
        start = states.entered(as_symmetric(settings.Z0, equation.states, "Z0", "state"))
    pattern = _pattern(ordered, settings, None if mask is None else states.entered(mask))
    problem = ReducedProblem(ordered, pattern)
    found = solve_reduced(problem, settings, None if start is None else pattern.project(start))
    history = tuple(_relative(size, equation) for size in found.residuals)
    if not found.converged:
        message = (
            f'method "{settings.method}" did not converge in {found.iterations} iterations. '
            f"The residual is {history[-1]:.2g} of W."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return LyapunovSolution(
        Z=states.restored(pattern.unpack(found.z)),
        method=settings.method,
        hops=settings.hops,
        w=settings.w if mask is None else None,
        residual=history[-1],
        edge=_edge(ordered, pattern, found.z),
        iterations=found.iterations,
        converged=found.converged,
        history=history,
    )


def _pattern(equation: Equation, settings: Settings, mask: sp.csr_array | None) -> Pattern:
    graph = equation.graph()
    return chosen_pattern(equation, graph, settings) if mask is None else pattern_of(mask, graph)


def _edge(equation: Equation, pattern: Pattern, z: Floats) -> float:
    if not equation.W.data.any():
        return 0.0
    inside = pattern.norm(pattern.project(equation.W)) / np.linalg.norm(equation.W.data)
    edge = pattern.norm(pattern.on_edge(z)) / pattern.norm(z) if z.any() else 0.0
    return max(edge, math.sqrt(max(1 - inside**2 - 1e-12, 0)))


def _relative(residual: float, equation: Equation) -> float:
    return residual / (float(la.norm(equation.W.data)) or 1.0)
