"""Each method of `lqr`: find a pattern where it needs one, solve, and check the gain."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_design.checks.stability import Stability, check_stability
from bandlq_design.kernels import announcing_compilation, one_blas_thread, threads_for
from bandlq_design.kernels.thinning import keep_largest
from bandlq_design.linalg.dense import MOST_STATES, SMALL, DenseProblem, require_dense_size
from bandlq_design.linalg.parallel import Client
from bandlq_design.linalg.patch_cover import Cover
from bandlq_design.paper.a_priori import checked_hop_pattern, chosen_pattern
from bandlq_design.paper.closed_loop import ClosedLoop
from bandlq_design.paper.newton import first_guess, run_newton
from bandlq_design.progress import Progress
from bandlq_design.riccati.first_guess import first_guesses
from bandlq_design.riccati.galerkin import solve_on_pattern
from bandlq_design.riccati.low_rank import solve_low_rank
from bandlq_design.riccati.newton import NewtonStep
from bandlq_design.riccati.operator import RiccatiOperator
from bandlq_design.riccati.patches import solve_on_patches
from bandlq_design.riccati.solution import (
    FAINT_EDGE,
    FAINT_PATCH_EDGE,
    LowRankSolution,
    LqrSolution,
)
from bandlq_design.sparsity.masks import within_memory
from bandlq_design.sparsity.pattern import Pattern, hop_pattern, widths
from bandlq_design.sparsity.scaling import ScaledProblem, scaled_problem
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Weights
from bandlq_model.problem.solver_settings import Settings

# Entries in a row of Z: where the search for a pattern starts, and where it gives up.
_FIRST_REACH, LAST_REACH = 75, 1200
_LARGEST_PATCH = 2500  # states, which take half a minute
MOST_CHANNELS = 100  # actuators, and sensors, for the low-rank method
_ADVICE = (
    "A gain is local where actuators and sensors are spread over the plant. Add some, raise Q "
    f'against R, set hops, or use method "dense" (up to {MOST_STATES} states).'
)


class _CutError(DesignError):
    """The gain was stable until it was cut, so another solver would fare no better."""


class NoBandError(DesignError):
    """No pattern gave a gain. `local` is False if the gain is wider than the pattern or the cut."""

    def __init__(self, pattern: str, reason: str, local: bool) -> None:
        super().__init__(f"No banded gain on {pattern}: {reason}. {_ADVICE}")
        self.reason, self.local = reason, local

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return DesignError, (str(self),)


@dataclass(frozen=True, eq=False)
class Request:
    plant: Plant
    weights: Weights
    settings: Settings
    per_row: int | None
    client: Client | None
    progress: Progress

    @property
    def searching(self) -> bool:
        """Whether the pattern is left to the solver."""
        return (self.settings.hops, self.settings.w) == (None, None)

    def checked(self, F: sp.csr_array) -> tuple[sp.csr_array, Stability]:
        cut = F if self.per_row is None else keep_largest(F, self.per_row)
        stability = check_stability(self.plant, cut)
        if stability.stable:
            return cut, stability
        fault = f"the gain does not give a stable loop, since {stability.evidence}"
        if cut.nnz < F.nnz and check_stability(self.plant, F).stable:
            raise _CutError(f"cut to per_row = {self.per_row}, {fault}")
        raise DesignError(fault)


def galerkin(request: Request, last_reach: float = LAST_REACH) -> LqrSolution:
    with threads_for(request.plant.states), announcing_compilation(request.progress):
        problem, w = scaled_problem(request.plant, request.weights), request.settings.w
        guesses, failures = first_guesses(problem, request.plant.E_is_definite), 0
        for hops, pattern in _patterns(request, problem, last_reach):
            name = f"{hops} hops" if hops else f"the pattern of w = {w}"
            operator = RiccatiOperator(problem, pattern)
            for guess in guesses:
                try:
                    found = solve_on_pattern(operator, name, guess, request.progress)
                    if request.searching and found.edge > FAINT_EDGE:
                        failure = _not_local(name, found.edge)
                        break
                    F, stability = request.checked(problem.users_gain(found.Ft))
                except DesignError as error:
                    failure = NoBandError(name, str(error), not isinstance(error, _CutError))
                else:
                    del operator  # its work space is as large as Z
                    Z, record = problem.states.restored(found.Z), (found.residual, found.edge)
                    return LqrSolution(F, Z, "galerkin", hops, *record, found.steps, stability, w)
            else:
                failures += 1
                if failures == 2:
                    break
    raise failure


def patches(request: Request) -> LqrSolution:
    with one_blas_thread(), announcing_compilation(request.progress):
        problem, chosen = scaled_problem(request.plant, request.weights), request.settings.hops
        cover, failures = Cover(problem.E, problem.A, problem.B), 0
        last = LAST_REACH / cover.states_per_node
        most = MOST_STATES if request.settings.method == "patches" and chosen else _LARGEST_PATCH
        for hops in [chosen] if chosen else widths(cover.graph, _FIRST_REACH, last):
            name = f"patches of {hops} hops"
            try:
                found = solve_on_patches(
                    problem, cover, hops, most, request.client, request.progress
                )
                F = problem.users_gain(found.F.T.tocsr())
                # Detail that per_row is about to cut away is not worth a wider patch.
                if not chosen and found.edge > max(
                    FAINT_PATCH_EDGE, _cut_away(F, request.per_row) / 2
                ):
                    failure = _not_local(name, found.edge)
                    continue
                F, stability = request.checked(F)
            except DesignError as error:
                failure, failures = NoBandError(name, str(error), local=True), failures + 1
                if failures == 2:
                    break
            else:
                Z = problem.states.restored(found.Z)
                return LqrSolution(F, Z, "patches", hops, found.residual, found.edge, (), stability)
    raise failure


def dense(request: Request) -> LqrSolution:
    require_dense_size(request.plant.states)
    request.progress("Solving the dense Riccati equation")
    try:
        # More threads gain little on a small plant, and would change the design's id.
        with one_blas_thread() if request.plant.states <= SMALL else nullcontext():
            F, Z, residual = DenseProblem.of(request.plant, request.weights).optimum()
        F, stability = request.checked(sp.csr_array(F))
    except DesignError as error:
        raise DesignError(f"No gain: {error}.") from None
    return LqrSolution(F, sp.csr_array(Z), "dense", None, residual, 0.0, (), stability)


def low_rank(request: Request) -> LqrSolution:
    plant, weights = request.plant, request.weights
    if max(plant.actuators, plant.sensors) > MOST_CHANNELS:
        raise InputError(
            f'method "low-rank" takes at most {MOST_CHANNELS} actuators and as many sensors, not '
            f"{plant.actuators} and {plant.sensors}."
        )
    values, vectors = la.eigh(weights.Q.toarray())
    Ct = plant.C.T @ (vectors[:, values > 0] * values[values > 0] ** 0.5)
    root = la.inv(la.cholesky(weights.R.toarray()))  # R⁻¹ = root · rootᵀ
    try:
        with one_blas_thread():
            found = solve_low_rank(plant.E, plant.A, plant.B @ root, Ct, request.progress)
            F, stability = request.checked(sp.csr_array(root @ found.EZB.T))
    except DesignError as error:
        raise DesignError(f"No gain: {error}.") from None
    return LowRankSolution(
        F, None, "low-rank", None, found.residual, 0.0, (), stability, factor=found.factor
    )


def as_printed(request: Request) -> LqrSolution:
    settings = request.settings
    run = run_newton(request.plant, request.weights, settings, request.progress)
    if run.failure:
        raise DesignError(run.failure)
    try:
        F, stability = request.checked(run.F) if request.per_row else (run.F, run.stability)
    except DesignError as error:
        raise DesignError(f"No gain: {error}.") from None
    steps = tuple(
        NewtonStep(0.0, residual / run.weight, 2 * iterations)
        for residual, iterations in zip(run.residuals, run.iterations, strict=True)
    )
    method, hops, residual = settings.method, settings.hops, steps[-1].residual
    return LqrSolution(F, run.Z, method, hops, residual, run.edge, steps, stability, settings.w)


def _patterns(
    request: Request, problem: ScaledProblem, last_reach: float
) -> Iterator[tuple[int | None, Pattern]]:
    """The user's pattern or else ever wider ones, each with its hops."""
    settings = request.settings
    if settings.hops:
        yield settings.hops, checked_hop_pattern(problem.graph, settings.hops)
    elif settings.w is not None:
        Z0 = problem.states.entered(first_guess(request.plant, None))
        with within_memory("Lower w."):
            pattern = chosen_pattern(ClosedLoop(problem, Z0).equation(Z0), problem.graph, settings)
        yield None, pattern
    else:
        first_reach = max(_FIRST_REACH, 1.25 * (request.per_row or 0))
        for hops in widths(problem.graph, first_reach, last_reach):
            yield hops, hop_pattern(problem.graph, hops)


def _not_local(pattern: str, edge: float) -> NoBandError:
    return NoBandError(
        pattern, f"the optimal gain is not local, with {edge:.0%} at the edge", False
    )


def _cut_away(F: sp.csr_array, per_row: int | None) -> float:
    """The share of F, by norm, that the cut drops."""
    if per_row is None or not F.nnz:
        return 0.0
    kept = np.linalg.norm(keep_largest(F, per_row).data) / np.linalg.norm(F.data)
    return float(max(1 - kept**2, 0) ** 0.5)
