"""Choose a solver and a pattern for a Lyapunov equation, and say how good the answer is."""

import math
import warnings
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_design.kernels import threads_for
from bandlq_design.linalg.dense import MOST_STATES, SMALL, dense_lyapunov, require_dense_size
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
    """A symmetric Z in the user's order of states, and how it was found."""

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
    """A sparse Z with Eᵀ Z A + Aᵀ Z E + W ≈ 0, for a symmetric W.

    The pattern is the pairs at most `hops` apart, the a priori pattern for `w`, or the entries of
    `pattern`. "galerkin" makes the residual zero on it. Given none, it widens the pattern until
    the edge is under `max_edge`, by default 0.001. "auto" is the same, and falls back to "dense"
    on a small equation. "cgls" and "gradient" are Methods 1 and 2 of the paper, which minimise the
    whole residual, by default for w = 1. They warn if `iterations` ends them early.

    >>> lyap([[-1.0]], [[6.0]]).Z.toarray()
    array([[3.]])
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
