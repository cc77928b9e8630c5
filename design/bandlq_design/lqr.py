"""The banded LQ gain: choose a solver and a pattern, and check what comes out."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import scipy.sparse as sp

from bandlq_design.dense import SMALL, DenseProblem
from bandlq_design.first_guess import first_guesses
from bandlq_design.galerkin import solve_on_hops
from bandlq_design.kernels import announcing_compilation, threads_for
from bandlq_design.kernels.thinning import keep_largest
from bandlq_design.newton import NewtonStep
from bandlq_design.pattern import reach
from bandlq_design.progress import Progress, silent
from bandlq_design.scaled import scaled_problem
from bandlq_design.stability import Stability, check_stability
from bandlq_model.arrays import MatrixLike, as_count
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant import Plant, require_plant
from bandlq_model.weights import Weights, as_weights

METHODS = ("auto", "galerkin", "dense")
FAINT_EDGE = 0.04
# Entries in a row of Z: where the search for a pattern starts, and where it gives up.
_FIRST_REACH, _LAST_REACH, _LAST_REACH_IF_SMALL = 75, 1200, 400
_MOST_DENSE_STATES = 8000
_MOST_ENTRIES = 1e9  # of Z; the kernels index with 32 bits


@dataclass(frozen=True, eq=False)
class LqrSolution:
    """A checked gain u = −F x and its Riccati solution Z, in the user's order of states."""

    F: sp.csr_array
    Z: sp.csr_array
    method: str  # "galerkin" or "dense"
    hops: int | None
    residual: float  # of the Riccati equation on the pattern, relative
    edge: float  # the share of F from the pattern's outer fifth; above FAINT_EDGE it is too narrow
    steps: tuple[NewtonStep, ...]
    stability: Stability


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
) -> LqrSolution:
    """The sparse gain u = −F x that nearly minimises ∫ yᵀ Q y + uᵀ R u dt.

    Solves Cᵀ Q C + Eᵀ Z A + Aᵀ Z E − Eᵀ Z B R⁻¹ Bᵀ Z E = 0 for Z, and F = R⁻¹ Bᵀ Z E.

    "galerkin" finds the entries of Z between nodes at most `hops` apart; without `hops` it widens
    the pattern until its edge is faint. "dense" finds all of Z in O(n³). "auto" is "galerkin",
    and falls back to "dense" where that fails on a small plant. `per_row` keeps that many of the
    largest entries in each row of F. Raises DesignError unless the gain converged and stabilises.

    >>> solution = lqr(Plant(A=[[0.0]], B=[[1.0]], C=[[1.0]]), Q=9.0)
    >>> round(float(solution.F[0, 0]), 6)
    3.0
    """
    require_plant(plant)
    weights = as_weights(plant, Q, R)
    _check_choices(plant, method, hops, w)
    per_row = None if per_row is None else as_count(per_row, "per_row")
    if not plant.B.nnz or not (weights.Q @ plant.C).nnz:
        raise InputError(f"{'C' if plant.B.nnz else 'B'} is zero, so there is no loop to close.")

    if method != "dense":
        may_go_dense = method == "auto" and hops is None and plant.states <= SMALL
        try:
            with threads_for(plant.states), announcing_compilation(progress):
                last_reach = _LAST_REACH_IF_SMALL if may_go_dense else _LAST_REACH
                return _sparse(plant, weights, hops, per_row, last_reach, progress)
        except DesignError:
            if not may_go_dense:
                raise
    progress("Solving the dense Riccati equation")
    return _dense(plant, weights, per_row)


def _check_choices(plant: Plant, method: str, hops: int | None, w: int | None) -> None:
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    if w is not None:
        raise InputError("This version has no a priori pattern w. Give the pattern as hops.")
    if hops is not None:
        as_count(hops, "hops")
    if method == "dense" and hops is not None:
        raise InputError('method "dense" has no pattern, so it takes no hops.')
    if method == "dense" and plant.states > _MOST_DENSE_STATES:
        raise InputError(
            f'method "dense" takes at most {_MOST_DENSE_STATES} states, not {plant.states}.'
        )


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
    hops: int | None,
    per_row: int | None,
    last_reach: float,
    progress: Progress,
) -> LqrSolution:
    problem = scaled_problem(plant, weights)
    affordable = _MOST_ENTRIES / plant.states
    if hops and any(nodes > affordable for nodes in islice(reach(problem.graph), hops)):
        raise InputError(f"hops = {hops} would give Z over {_MOST_ENTRIES:.0e} entries. Lower it.")
    last_reach = min(last_reach, affordable)
    first_reach = min(max(_FIRST_REACH, 1.25 * (per_row or 0)), last_reach)
    guesses, failures = first_guesses(problem, plant.E_is_definite), 0
    for width in [hops] if hops else _widths(problem.graph, first_reach, last_reach):
        for guess in guesses:
            try:
                found = solve_on_hops(problem, width, guess, progress)
                if found.edge > FAINT_EDGE and not hops:
                    reason = f"the optimal gain is not local, with {found.edge:.0%} at the edge"
                    break
                F, stability = _checked(plant, problem.users_gain(found.Ft), per_row)
            except DesignError as error:
                reason = str(error)
            else:
                Z = problem.users_riccati_solution(found.Z)
                return LqrSolution(
                    F, Z, "galerkin", width, found.residual, found.edge, found.steps, stability
                )
        else:
            failures += 1
            if failures == 2:
                break
    raise DesignError(
        f"No banded gain on {width} hops: {reason}. A gain is local where actuators and sensors "
        "are spread over a well-damped plant. Add some, raise Q against R, set hops, or use "
        f'method "dense" (up to {_MOST_DENSE_STATES} states).'
    )


def _widths(graph: sp.csr_array, first_reach: float, last_reach: float) -> Iterator[int]:
    """Hop counts to try, each half as large again as the one before."""
    tried = hops = 0
    for hops, nodes in enumerate(reach(graph), 1):
        if tried and nodes > last_reach:
            return
        if nodes >= first_reach and hops >= 1.5 * tried:
            yield (tried := hops)
    yield 2 * hops + 1  # the whole graph, with an empty edge


def _checked(plant: Plant, F: sp.csr_array, per_row: int | None) -> tuple[sp.csr_array, Stability]:
    cut = F if per_row is None else keep_largest(F, per_row)
    stability = check_stability(plant, cut)
    if stability.stable:
        return cut, stability
    what = f"cut to per_row = {per_row}, the gain" if cut.nnz < F.nnz else "the gain"
    raise DesignError(f"{what} does not give a stable loop, since {stability.evidence}")
