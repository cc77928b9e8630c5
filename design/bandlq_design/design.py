"""A whole design: from a problem to the law that the gateways run."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_design.cost import CostComparison, compare_costs
from bandlq_design.kernels import one_blas_thread
from bandlq_design.lqr import lqr
from bandlq_design.output_feedback import checked_output_gain
from bandlq_design.patches.workers import Client
from bandlq_design.progress import Progress, silent
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.margins import Margins, find_margins
from bandlq_design.sampling import SampledLoop, choose_period
from bandlq_design.solution import FAINT_EDGE, FAINT_PATCH_EDGE
from bandlq_design.stability import Stability
from bandlq_design.steady_state import steady_state
from bandlq_design.sweep import Sweep, SweepPoint
from bandlq_model.arrays import Floats
from bandlq_model.errors import InputError
from bandlq_model.plant import Plant
from bandlq_model.problem import Problem
from bandlq_model.weights import Limits, Weights


@dataclass(frozen=True)
class SolverRecord:
    """How F was found. The fields are those of `LqrSolution`."""

    method: str
    hops: int | None
    newton_steps: int
    residual: float
    edge: float
    w: int | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(self.notes))  # JSON gives a list

    @property
    def too_narrow(self) -> bool:
        """Whether the pattern holds F visibly away from the optimum."""
        faint = FAINT_PATCH_EDGE if self.method == "patches" else FAINT_EDGE
        # Least squares tapers towards the edge, and pays for it in the residual.
        return max(self.edge, self.residual) > faint


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The law u = clip(u_ss − K (y − y_ss), limits.low, limits.high), and what is known of it."""

    plant: Plant
    weights: Weights
    limits: Limits
    setpoint: Floats
    F: sp.csr_array
    K: sp.csr_array
    x_ss: Floats
    u_ss: Floats
    y_ss: Floats
    solver: SolverRecord
    stability: Stability  # of the continuous loop with K
    sampling: SampledLoop
    cost: CostComparison
    sweep: tuple[SweepPoint, ...] = ()
    margins: Margins | None = None  # older design folders hold none

    @property
    def period(self) -> float:
        """Seconds from one sample to the next."""
        return self.sampling.period_s

    @property
    def settling_steps(self) -> int:
        """How many periods the slowest mode takes to fall to 1%, away from the limits."""
        return math.ceil(math.log(0.01) / math.log(max(self.sampling.radius, 0.01)))

    @cached_property
    def id(self) -> str:
        """A digest of the law. Gateways with different ones ignore each other."""
        digest = hashlib.sha256()
        K, limits = self.K, self.limits
        law = K.indptr, K.indices, K.data, self.u_ss, self.y_ss, limits.low, limits.high
        for values in (*law, self.period):
            digest.update(np.asarray(values, "<f8").tobytes())
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        return f"Design(id={self.id!r}, plant={self.plant}, period={self.period:g})"


def make_design(
    problem: Problem,
    *,
    sweep: bool = False,
    client: Client | str | None = None,
    progress: Progress = silent,
) -> Design:
    """Run every stage and every check. Raises DesignError if one fails.

    `sweep` also records the gap for other counts of neighbours. `client` is as in `lqr`.
    """
    if not isinstance(problem, Problem):
        raise InputError("Expected a Problem. Make one with Problem(plant) or load_problem(path).")
    plant, Q, R = problem.plant, problem.weights.Q, problem.weights.R
    solution = lqr(
        plant,
        Q,
        R,
        problem.method,
        problem.hops,
        problem.w,
        client=client,
        progress=progress,
        **problem.options,
    )
    neighbours, curve = _neighbours(problem, solution.F, sweep, progress)
    progress("Folding the state gain onto the sensors")
    K, stability = checked_output_gain(plant, problem.weights, solution.F, neighbours)
    with one_blas_thread():
        progress("Choosing the period and checking the sampled loop")
        sampling = choose_period(plant, K, problem.period)
        progress("Finding the steady state")
        target = steady_state(plant, problem.setpoint, Q, R, problem.limits)
    progress("Comparing the cost with the optimum")
    cost = compare_costs(plant, problem.weights, solution.F, K)
    progress("Finding the gain and delay margins")
    margins = find_margins(Loop(plant, K), sampling.period_s, cost.open_loop_stable)
    steps = max(len(solution.steps) - 1, 0)
    return Design(
        plant=plant,
        weights=problem.weights,
        limits=problem.limits,
        setpoint=problem.setpoint,
        F=solution.F,
        K=K,
        x_ss=target.x,
        u_ss=target.u,
        y_ss=target.y,
        solver=SolverRecord(
            solution.method,
            solution.hops,
            steps,
            solution.residual,
            solution.edge,
            solution.w,
            solution.notes,
        ),
        stability=stability,
        sampling=sampling,
        cost=cost,
        sweep=curve,
        margins=margins,
    )


def _neighbours(
    problem: Problem, F: sp.csr_array, sweep: bool, progress: Progress
) -> tuple[int, tuple[SweepPoint, ...]]:
    if problem.max_gap is None and not sweep:
        return problem.neighbours, ()
    trials, count = Sweep(problem.plant, problem.weights, F, progress), problem.neighbours
    if problem.max_gap is not None:
        count = trials.fewest(problem.max_gap, most=count)
    return count, trials.curve(count) if sweep else ()
