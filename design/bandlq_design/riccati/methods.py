"""Each method of `lqr`: find a pattern where it needs one, solve, and check the gain."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.stability import Stability, check_stability
from bandlq_design.dense.problem import MOST_STATES, SMALL, DenseProblem, require_dense_size
from bandlq_design.kernels import announcing_compilation, one_blas_thread, threads_for
from bandlq_design.kernels.reorder import transposed
from bandlq_design.kernels.thinning import keep_largest
from bandlq_design.linalg.low_rank import solve_low_rank
from bandlq_design.linalg.parallel import Client
from bandlq_design.linalg.patch_cover import Cover
from bandlq_design.paper.a_priori import checked_hop_pattern, chosen_pattern
from bandlq_design.paper.closed_loop import ClosedLoop
from bandlq_design.paper.newton import first_guess, run_newton
from bandlq_design.progress import Progress
from bandlq_design.riccati.first_guess import first_guesses
from bandlq_design.riccati.galerkin import solve_on_pattern
from bandlq_design.riccati.newton import NewtonStep
from bandlq_design.riccati.operator import RiccatiOperator
from bandlq_design.riccati.optimality import shortfall
from bandlq_design.riccati.patches import Tiling, solution_on_patches, solve_on_patches
from bandlq_design.riccati.solution import (
    FAINT_EDGE,
    FAINT_PATCH_EDGE,
    DeferredSolution,
    LowRankSolution,
    LqrSolution,
)
from bandlq_design.sparsity.masks import within_memory
from bandlq_design.sparsity.natural import Natural
from bandlq_design.sparsity.pattern import Pattern, hop_pattern, reach, widths
from bandlq_design.sparsity.scaling import ScaledProblem
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import is_second_order
from bandlq_model.plant.weights import Weights
from bandlq_model.problem.solver_settings import Settings

# Entries in a row of Z: where the search for a pattern starts, and where it gives up.
_FIRST_REACH, LAST_REACH = 75, 1200
_LARGEST_PATCH = 2500  # states, which take half a minute
# Actuators, and sensors, for the low-rank method: on any plant, and where its memory allows.
FEW_CHANNELS, _MOST_CHANNELS, _STATES_BY_CHANNELS = 100, 1100, 3e7
_SCARCE = 0.07  # actuators, and sensors, for each state
_CHANNELS_IN_REACH = 20, 300  # where the search for low-rank patches starts, and where it gives up
_WHOLE_RESIDUAL = 1e-8  # where the band is the whole graph, so that another method could be exact
_EXACT = 1e-11  # its residual
_ADVICE = (
    "A gain is local where actuators and sensors are spread over the plant. Add some, raise Q "
    f'against R, set hops, or use method "dense" (up to {MOST_STATES} states).'
)


class _CutError(DesignError):
    """The gain was stable until it was cut, so another solver would fare no better."""


class _NarrowError(DesignError):
    """The gain is wider than the pattern."""


class NoBandError(DesignError):
    """No pattern gave a gain. `local` is False if the gain is wider than the pattern or the cut."""

    def __init__(self, pattern: str, reason: str, local: bool) -> None:
        super().__init__(f"No banded gain on {pattern}: {reason}. {_ADVICE}")
        self.reason, self.local = reason, local

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return DesignError, (str(self),)


@dataclass(frozen=True, eq=False)
class Request:
    """A solver works on `natural`, and gives its solution in the user's coordinates."""

    natural: Natural
    weights: Weights  # the user's
    settings: Settings
    per_row: int | None
    client: Client | None
    progress: Progress
    with_Z: bool = True  # it can take gigabytes, and a design needs only F

    @property
    def plant(self) -> Plant:
        return self.natural.plant

    @property
    def searching(self) -> bool:
        """Whether the pattern is left to the solver."""
        return (self.settings.hops, self.settings.w) == (None, None)

    def users_solution(self, Z: sp.csr_array) -> sp.csr_array:
        return self.natural.equations.restored(Z) if self.with_Z else sp.csr_array(Z.shape)

    def checked(self, F: sp.csr_array) -> tuple[sp.csr_array, Stability]:
        """The user's gain from the natural one, cut and shown to be stable."""
        users, cut = self.natural.users_state_gain(F), F
        if self.per_row is not None:
            users = keep_largest(users, self.per_row)
            cut = self.natural.state_gain(users)
        stability = check_stability(self.plant, cut)
        if stability.stable:
            return users, stability
        fault = f"the gain does not give a stable loop, since {stability.evidence}"
        if cut.nnz < F.nnz and check_stability(self.plant, F).stable:
            raise _CutError(f"cut to per_row = {self.per_row}, {fault}")
        raise DesignError(fault)

    def judged(self, F: sp.csr_array, edge: float, settled: bool) -> tuple[float, float | None]:
        """The edge and the gap of a gain on a pattern. Unless `settled`, a large loss raises."""
        self.progress("Measuring the cost that the pattern loses")
        found = shortfall(self.plant, self.natural.weights, F, precise=settled)
        if found is None or found.small:
            return edge, found.gap if found else None
        if not settled:
            raise _NarrowError("the optimal gain is not local, and a band loses too much cost")
        return max(edge, found.error), found.gap


def galerkin(request: Request, last_reach: float = LAST_REACH) -> LqrSolution:
    with threads_for(request.plant.states), announcing_compilation(request.progress):
        problem, w = request.natural.problem(), request.settings.w
        has_others = request.searching and request.settings.method == "auto"
        guesses, failures = first_guesses(problem, request.plant.E_is_definite), 0
        for hops, pattern in _patterns(request, problem, last_reach):
            name = f"{hops} hops" if hops else f"the pattern of w = {w}"
            for guess in guesses:
                try:
                    found = solve_on_pattern(
                        RiccatiOperator(problem, pattern), name, guess, request.progress
                    )
                    if request.searching and found.edge > FAINT_EDGE:
                        raise _NarrowError(_at_the_edge(found.edge))
                    if has_others and not found.edge and found.residual > _WHOLE_RESIDUAL:
                        raise DesignError("Newton's method stalled short of the exact gain")
                    F, stability = request.checked(natural_F := transposed(found.Ft))
                    edge, gap = request.judged(natural_F, found.edge, not request.searching)
                except DesignError as error:
                    local = not isinstance(error, _CutError | _NarrowError)
                    failure = NoBandError(name, str(error), local)
                    if isinstance(error, _NarrowError):
                        break
                else:
                    Z, record = request.users_solution(found.Z), (found.residual, edge)
                    return LqrSolution(
                        F, Z, "galerkin", hops, *record, found.steps, stability, w, gap=gap
                    )
            else:
                failures += 1
                if failures == 2:
                    break
    raise failure


def patches(request: Request) -> LqrSolution:
    natural, chosen, failures = request.natural, request.settings.hops, 0
    with one_blas_thread(), announcing_compilation(request.progress):
        for tiling in _tilings(request):
            hops = tiling.hops
            try:
                with_Z = request.with_Z and not tiling.low_rank
                found = solve_on_patches(tiling, with_Z, request.client, request.progress)
                # Detail that per_row is about to cut away is not worth a wider patch.
                cut_away = _cut_away(natural.users_state_gain(found.F), request.per_row)
                settled = bool(chosen) or found.edge <= cut_away / 2
                if not settled and found.edge > FAINT_PATCH_EDGE:
                    raise _NarrowError(_at_the_edge(found.edge))
                F, stability = request.checked(found.F)
                edge, gap = request.judged(found.F, found.edge, settled)
            except DesignError as error:
                local = not isinstance(error, _NarrowError)
                failure = NoBandError(f"patches of {hops} hops", str(error), local)
                failures += local
                if failures == 2:
                    break
            else:
                record = "patches", hops, found.residual, edge, (), stability
                if tiling.low_rank:
                    find_Z = partial(solution_on_patches, tiling, natural.equations)
                    return DeferredSolution(F, None, *record, gap=gap, find_Z=find_Z)
                return LqrSolution(F, request.users_solution(found.Z), *record, gap=gap)
    raise failure


def is_scarce(plant: Plant) -> bool:
    """Whether it is quicker to solve for a few columns of Z for each channel, than for all of Z."""
    channels = max(plant.actuators, plant.sensors)
    return channels <= _SCARCE * plant.states and not is_second_order(plant)


def _tilings(request: Request) -> Iterator[Tiling]:
    """The user's patches, or else ever wider ones."""
    plant, chosen = request.plant, request.settings.hops
    problem, Q = request.natural.problem(), request.natural.weights.Q
    if not is_scarce(plant):
        cover = Cover(problem.E, problem.A, problem.B)
        most = MOST_STATES if request.settings.method == "patches" and chosen else _LARGEST_PATCH
        last = LAST_REACH / cover.states_per_node
        for hops in [chosen] if chosen else widths(cover.graph, _FIRST_REACH, last):
            yield Tiling(problem, Q, cover, hops, False, most)
        return
    graph, per_channel = request.natural.graph, plant.states / max(plant.actuators, plant.sensors)
    most = int((_STATES_BY_CHANNELS * per_channel) ** 0.5)
    first, last = (per_channel * channels for channels in _CHANNELS_IN_REACH)
    for hops in [chosen] if chosen else widths(graph, first, last):
        # A core as wide as the overlap on its two sides makes the least work of the whole.
        *_, core_nodes = islice(reach(graph), hops)
        cover = Cover(problem.E, problem.A, problem.B, max(round(core_nodes), _FIRST_REACH))
        yield Tiling(problem, Q, cover, hops, True, most)


def dense(request: Request) -> LqrSolution:
    natural = request.natural
    require_dense_size(request.plant.states)
    request.progress("Solving the dense Riccati equation")
    try:
        # More threads gain little on a small plant, and would change the design's id.
        with one_blas_thread() if request.plant.states <= SMALL else nullcontext():
            F, Z, residual = DenseProblem.of(natural.plant, natural.weights).optimum()
        F, stability = request.checked(sp.csr_array(F))
    except DesignError as error:
        raise DesignError(f"No gain: {error}.") from None
    Z = request.users_solution(sp.csr_array(Z))
    return LqrSolution(F, Z, "dense", None, residual, 0.0, (), stability, gap=0.0)


def fits_low_rank(plant: Plant) -> bool:
    channels = max(plant.actuators, plant.sensors)
    return channels <= min(max(FEW_CHANNELS, _STATES_BY_CHANNELS / plant.states), _MOST_CHANNELS)


def low_rank(request: Request) -> LqrSolution:
    natural, plant = request.natural, request.plant
    if not fits_low_rank(plant):
        raise InputError(
            f'method "low-rank" takes at most {FEW_CHANNELS} actuators and as many sensors, or up '
            f"to {_MOST_CHANNELS} on a plant of at most {_STATES_BY_CHANNELS:.0e} states × "
            f"channels. This one has {plant.actuators} and {plant.sensors}."
        )
    system = plant.E, plant.A, plant.B, plant.C
    try:
        with one_blas_thread(), announcing_compilation(request.progress):
            found = solve_low_rank(
                *system,
                natural.weights,
                lambda found: found.residual < _EXACT,
                with_factor=request.with_Z,
                progress=request.progress,
            )
            F, stability = request.checked(sp.csr_array(found.F))
    except DesignError as error:
        raise DesignError(f"No gain: {error}.") from None
    order, scale = natural.equations
    factor, ends = np.empty((plant.states, sum(b.shape[1] for b in found.blocks))), 0
    while found.blocks:  # which frees each one as it is copied
        block = found.blocks.pop(0)
        factor[order, ends : (ends := ends + block.shape[1])] = scale[:, None] * block
    record = found.residual, 0.0, (), stability
    return LowRankSolution(F, None, "low-rank", None, *record, gap=0.0, factor=factor)


def as_printed(request: Request) -> LqrSolution:
    settings = request.settings
    run = run_newton(request.natural.users_plant, request.weights, settings, request.progress)
    if run.failure:
        raise DesignError(run.failure)
    try:
        F, stability = (
            request.checked(request.natural.state_gain(run.F))
            if request.per_row
            else (run.F, run.stability)
        )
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
        natural = request.natural
        Z0 = natural.equations.reciprocal().entered(first_guess(natural.users_plant, None))
        with within_memory("Lower w."):
            pattern = chosen_pattern(ClosedLoop(problem, Z0).equation(Z0), problem.graph, settings)
        yield None, pattern
    else:
        first_reach = max(_FIRST_REACH, 1.25 * (request.per_row or 0))
        for hops in widths(problem.graph, first_reach, last_reach):
            yield hops, hop_pattern(problem.graph, hops)


def _at_the_edge(edge: float) -> str:
    return f"the optimal gain is not local, with {edge:.0%} at the edge"


def _cut_away(F: sp.csr_array, per_row: int | None) -> float:
    """The share of F, by norm, that the cut drops."""
    if per_row is None or not F.nnz:
        return 0.0
    kept = np.linalg.norm(keep_largest(F, per_row).data) / np.linalg.norm(F.data)
    return float(max(1 - kept**2, 0) ** 0.5)
