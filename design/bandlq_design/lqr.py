"""The banded LQ gain: choose a solver and a pattern, and check what comes out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Unpack

import scipy.sparse as sp

from bandlq_design.dense import MOST_STATES, SMALL, DenseProblem, require_dense_size
from bandlq_design.first_guess import first_guesses
from bandlq_design.galerkin import solve_on_pattern
from bandlq_design.kernels import announcing_compilation, threads_for
from bandlq_design.kernels.thinning import keep_largest
from bandlq_design.masks import within_memory
from bandlq_design.newton import NewtonStep
from bandlq_design.paper.a_priori import checked_hop_pattern, chosen_pattern
from bandlq_design.paper.closed_loop import ClosedLoop
from bandlq_design.paper.newton import first_guess, run_newton
from bandlq_design.pattern import Pattern, hop_pattern, widths
from bandlq_design.progress import Progress, silent
from bandlq_design.riccati_operator import RiccatiOperator
from bandlq_design.scaled import ScaledProblem, scaled_problem
from bandlq_design.stability import Stability, check_stability
from bandlq_model.arrays import MatrixLike, as_count
from bandlq_model.errors import DesignError
from bandlq_model.plant import Plant, require_loop, require_plant
from bandlq_model.solver_settings import PAPERS_METHODS, NewtonOptions, Settings, as_settings
from bandlq_model.weights import Weights, as_weights

FAINT_EDGE = 0.04
# Entries in a row of Z: where the search for a pattern starts, and where it gives up.
_FIRST_REACH, _LAST_REACH, _LAST_REACH_IF_SMALL = 75, 1200, 400


@dataclass(frozen=True, eq=False)
class LqrSolution:
    """A checked gain u = −F x and its Riccati solution Z, in the user's order of states."""

    F: sp.csr_array
    Z: sp.csr_array
    method: str  # the one that was used, so never "auto"
    hops: int | None
    residual: float  # of the Riccati equation, relative; for "galerkin" on the pattern only
    edge: float  # the share of F from the pattern's edge; above FAINT_EDGE it is too narrow
    steps: tuple[NewtonStep, ...]
    stability: Stability
    w: int | None = None


def lqr(
    plant: Plant,
    Q: MatrixLike = 1.0,
    R: MatrixLike = 1.0,
    method: str = "auto",
    hops: int | None = None,
    w: int | None = None,
    per_row: int | None = None,
    *,
    progress: Progress = silent,
    **options: Unpack[NewtonOptions],
) -> LqrSolution:
    """The sparse gain u = −F x that nearly minimises ∫ yᵀ Q y + uᵀ R u dt.

    Solves Cᵀ Q C + Eᵀ Z A + Aᵀ Z E − Eᵀ Z B R⁻¹ Bᵀ Z E = 0 for Z, and F = R⁻¹ Bᵀ Z E.

    "galerkin" finds the entries of Z between nodes at most `hops` apart, or on the a priori pattern
    for `w`. Given neither, it widens the pattern until its edge is faint. "dense" finds all of Z in
    O(n³). "auto" is "galerkin", and falls back to "dense" where that fails on a small plant.
    "cgls" and "gradient" are `bandlq.paper.inexact_newton`, whose `options` they take.

    `per_row` keeps that many of the largest entries in each row of F. Raises DesignError unless
    the gain converged and stabilises.

    >>> solution = lqr(Plant(A=[[0.0]], B=[[1.0]], C=[[1.0]]), Q=9.0)
    >>> round(float(solution.F[0, 0]), 6)
    3.0
    """
    require_plant(plant)
    weights, settings = as_weights(plant, Q, R), as_settings(method, hops, w, options)
    per_row = None if per_row is None else as_count(per_row, "per_row")
    require_loop(plant, weights.Q)

    if method in PAPERS_METHODS:
        return _as_printed(plant, weights, settings, per_row, progress)
    if method != "dense":
        may_go_dense = method == "auto" and (hops, w) == (None, None) and plant.states <= SMALL
        try:
            with threads_for(plant.states), announcing_compilation(progress):
                last_reach = _LAST_REACH_IF_SMALL if may_go_dense else _LAST_REACH
                return _sparse(plant, weights, settings, per_row, last_reach, progress)
        except DesignError:
            if not may_go_dense:
                raise
    require_dense_size(plant.states)
    progress("Solving the dense Riccati equation")
    return _dense(plant, weights, per_row)


def _as_printed(
    plant: Plant, weights: Weights, settings: Settings, per_row: int | None, progress: Progress
) -> LqrSolution:
    run = run_newton(plant, weights, settings, progress)
    if run.failure:
        raise DesignError(run.failure)
    try:
        F, stability = _checked(plant, run.F, per_row) if per_row else (run.F, run.stability)
    except DesignError as error:
        raise DesignError(f"No gain: {error}.") from None
    steps = tuple(
        NewtonStep(0.0, residual / run.weight, 2 * iterations)
        for residual, iterations in zip(run.residuals, run.iterations, strict=True)
    )
    method, hops, residual = settings.method, settings.hops, steps[-1].residual
    return LqrSolution(F, run.Z, method, hops, residual, run.edge, steps, stability, settings.w)


def _dense(plant: Plant, weights: Weights, per_row: int | None) -> LqrSolution:
    try:
        F, Z, residual = DenseProblem(plant, weights).optimum()
        F, stability = _checked(plant, sp.csr_array(F), per_row)
    except DesignError as error:
        raise DesignError(f"No gain: {error}.") from None
    return LqrSolution(F, sp.csr_array(Z), "dense", None, residual, 0.0, (), stability)


def _sparse(
    plant: Plant,
    weights: Weights,
    settings: Settings,
    per_row: int | None,
    last_reach: float,
    progress: Progress,
) -> LqrSolution:
    problem, w = scaled_problem(plant, weights), settings.w
    searching = (settings.hops, w) == (None, None)
    first_reach = max(_FIRST_REACH, 1.25 * (per_row or 0))
    guesses, failures = first_guesses(problem, plant.E_is_definite), 0
    for hops, pattern in _patterns(plant, problem, settings, first_reach, last_reach):
        name = f"{hops} hops" if hops else f"the pattern of w = {w}"
        operator = RiccatiOperator(problem, pattern)
        for guess in guesses:
            try:
                found = solve_on_pattern(operator, name, guess, progress)
                if found.edge > FAINT_EDGE and searching:
                    reason = f"the optimal gain is not local, with {found.edge:.0%} at the edge"
                    break
                F, stability = _checked(plant, problem.users_gain(found.Ft), per_row)
            except DesignError as error:
                reason = str(error)
            else:
                del operator  # its work space is as large as Z
                Z = problem.states.restored(found.Z)
                return LqrSolution(
                    F, Z, "galerkin", hops, found.residual, found.edge, found.steps, stability, w
                )
        else:
            failures += 1
            if failures == 2:
                break
    raise DesignError(
        f"No banded gain on {name}: {reason}. A gain is local where actuators and sensors "
        "are spread over a well-damped plant. Add some, raise Q against R, set hops, or use "
        f'method "dense" (up to {MOST_STATES} states).'
    )


def _patterns(
    plant: Plant, problem: ScaledProblem, settings: Settings, first_reach: float, last_reach: float
) -> Iterator[tuple[int | None, Pattern]]:
    """The user's pattern or else ever wider ones, each with its hops."""
    if settings.hops:
        yield settings.hops, checked_hop_pattern(problem.graph, settings.hops)
    elif settings.w is not None:
        Z0 = problem.states.entered(first_guess(plant, None))
        with within_memory("Lower w."):
            pattern = chosen_pattern(ClosedLoop(problem, Z0).equation(Z0), problem.graph, settings)
        yield None, pattern
    else:
        for hops in widths(problem.graph, first_reach, last_reach):
            yield hops, hop_pattern(problem.graph, hops)


def _checked(plant: Plant, F: sp.csr_array, per_row: int | None) -> tuple[sp.csr_array, Stability]:
    cut = F if per_row is None else keep_largest(F, per_row)
    stability = check_stability(plant, cut)
    if stability.stable:
        return cut, stability
    what = f"cut to per_row = {per_row}, the gain" if cut.nnz < F.nnz else "the gain"
    raise DesignError(f"{what} does not give a stable loop, since {stability.evidence}")
