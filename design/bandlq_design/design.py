"""A whole design: from a problem to the law that the gateways run."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.cost import CostComparison, compare_costs
from bandlq_design.checks.stability import Stability
from bandlq_design.integral.gain import IntegralRecord, integral_action
from bandlq_design.kernels import one_blas_thread
from bandlq_design.linalg.parallel import Client
from bandlq_design.output_gain.choose import checked_output_gain
from bandlq_design.output_gain.sweep import Sweep, SweepPoint
from bandlq_design.progress import Progress, silent
from bandlq_design.riccati.lqr import lqr
from bandlq_design.riccati.solution import FAINT_EDGE, FAINT_PATCH_EDGE
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.margins import Margins, find_margins
from bandlq_design.sampled.period import SampledLoop, choose_period
from bandlq_design.steady_state.target import RHO, nearest_steady_state
from bandlq_model.arrays import Floats, MatrixLike, as_vector
from bandlq_model.errors import InputError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Limits, Weights
from bandlq_model.problem.problem import Problem

# Where every sensor can be held, ρ has only to choose among the inputs that hold them.
_FAINT_RHO = 1e-10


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
    """The law u = clip(u_ss − K e − ∫ Ki e dt, limits), e = y − y_ss, and what is known of it."""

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
    load: Floats | None = None
    Ki: sp.csr_array | None = None
    integral: IntegralRecord | None = None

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
        sums = () if self.Ki is None else (self.Ki.indptr, self.Ki.indices, self.Ki.data)
        for values in (*law, self.period, *sums):
            digest.update(np.asarray(values, "<f8").tobytes())
        return digest.hexdigest()[:16]

    def retarget(self, setpoint: MatrixLike) -> "Design":
        """The same gains around the steady state for another set point, with an id of its own."""
        wanted = as_vector(setpoint, self.plant.sensors, "setpoint", "sensor")
        target = nearest_steady_state(
            self.plant, wanted, self.weights, self.limits, self.load, _rho(self.integral)
        )
        return replace(self, setpoint=wanted, x_ss=target.x, u_ss=target.u, y_ss=target.y)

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
    plant, weights = problem.plant, problem.weights
    F, solver = _state_gain(problem, client, progress)
    neighbours, curve = _neighbours(problem, F, sweep, progress)
    progress("Folding the state gain onto the sensors")
    K, stability = checked_output_gain(plant, weights, F, neighbours)
    Ki, integral = None, None
    with one_blas_thread():
        progress("Choosing the period and checking the sampled loop")
        sampling = choose_period(plant, K, problem.period)
        if problem.integral:
            progress("Adding integral action")
            wanted_s = None if problem.integral is True else problem.integral
            action = integral_action(plant, weights.Q, K, sampling, wanted_s)
            Ki, integral, sampling = action.Ki, action.record, action.sampling
    progress("Finding the steady state")
    target = nearest_steady_state(
        plant, problem.setpoint, weights, problem.limits, problem.load, _rho(integral)
    )
    progress("Comparing the cost with the optimum")
    cost = compare_costs(plant, weights, F, K)
    progress("Finding the gain and delay margins")
    margins = find_margins(Loop(plant, K, Ki), sampling.period_s, cost.open_loop_stable)
    return Design(
        plant=plant,
        weights=weights,
        limits=problem.limits,
        setpoint=problem.setpoint,
        F=F,
        K=K,
        x_ss=target.x,
        u_ss=target.u,
        y_ss=target.y,
        solver=solver,
        stability=stability,
        sampling=sampling,
        cost=cost,
        sweep=curve,
        margins=margins,
        load=problem.load,
        Ki=Ki,
        integral=integral,
    )


def _rho(integral: IntegralRecord | None) -> float:
    return _FAINT_RHO if integral and integral.exact else RHO


def _state_gain(
    problem: Problem, client: Client | str | None, progress: Progress
) -> tuple[sp.csr_array, SolverRecord]:
    """F alone, so that Z is freed before the next stage."""
    found = lqr(
        problem.plant,
        problem.weights.Q,
        problem.weights.R,
        problem.method,
        problem.hops,
        problem.w,
        client=client,
        progress=progress,
        **problem.options,
    )
    steps = max(len(found.steps) - 1, 0)
    return found.F, SolverRecord(
        found.method, found.hops, steps, found.residual, found.edge, found.w, found.notes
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
