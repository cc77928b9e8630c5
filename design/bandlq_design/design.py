"""A whole design: from a problem to the law that the gateways run."""

import hashlib
import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.stability import Stability
from bandlq_design.costs.comparison import CostComparison, GapMeter
from bandlq_design.integral.gain import IntegralRecord
from bandlq_design.kernels import one_blas_thread
from bandlq_design.law import Controller, Law, Observer
from bandlq_design.laws.choice import Chooser
from bandlq_design.linalg.parallel import Client
from bandlq_design.observer.assembly import natural_dynamics
from bandlq_design.output_gain.sweep import Sweep, SweepPoint
from bandlq_design.progress import Progress, silent
from bandlq_design.riccati.lqr import chosen_settings, solved
from bandlq_design.riccati.methods import Request
from bandlq_design.riccati.solution import FAINT_EDGE, FAINT_PATCH_EDGE
from bandlq_design.sampled.expectations import state_at_rest
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.margins import Margins, find_margins
from bandlq_design.sampled.period import SampledLoop, radii
from bandlq_design.settling.easing import easing_seconds
from bandlq_design.settling.step import Step, bands
from bandlq_design.sparsity.natural import Natural
from bandlq_design.steady_state.target import nearest_steady_state
from bandlq_design.tuning import tuned_design
from bandlq_model.arrays import Floats, MatrixLike, as_vector
from bandlq_model.errors import InputError
from bandlq_model.plant.plant import Plant, require_loop
from bandlq_model.plant.weights import Limits, Weights
from bandlq_model.problem.problem import Problem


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
    """A checked control law, with the plant that it is for and all that is known of it.

    `make_design` and `load_design` return one. In each period, a static law computes

        u = clip(u_ss − K e − ∫ Ki e dt, limits),    e = y − y_ss

    The integral is there only with integral action. It sums `period · Ki e`, up to and with the
    present sample. An observer runs a coarse model of the plant instead, and `controller()` gives
    the matrices of either law. All checks are of the linear loop, so an unstable plant can still
    escape while its actuators saturate.

    Attributes
    ----------
    plant : Plant
        The plant.
    weights : object
        The weights of the cost as sparse matrices, `weights.Q` and `weights.R`.
    limits : object
        The vectors `limits.low` and `limits.high`, infinite where there is no limit.
    setpoint : numpy.ndarray
        What each sensor was asked to read.
    load : numpy.ndarray or None
        The constant load on each state, if the problem has one.
    ambient_load : numpy.ndarray or None
        The part of that load which comes from ambient and fixed temperatures.
    initial : numpy.ndarray or None
        The state from which a test starts. None is zero, as in every design of format 1 or 2.
    F : scipy.sparse.csr_array
        The state gain from which K was made, actuators × states.
    K : scipy.sparse.csr_array
        The static output gain, actuators × sensors. It is checked even if an observer runs.
    Ki : scipy.sparse.csr_array or None
        The integral gain, actuators × sensors, if a static law has integral action.
    observer : object or None
        The coarse model and its gains, if the law that runs is the observer.
    law : object
        The law that runs. Its `kind` is "static" or "observer", and `controller()` gives its
        matrices.
    x_ss, u_ss, y_ss : numpy.ndarray
        The state, the inputs and the readings of the steady state nearest the set point.
    period : float
        The seconds from one sample to the next.
    settling_steps : int
        How many periods the slowest mode takes to fall to 1%, away from the limits.
        An observer's easing adds to that.
    id : str
        A digest of the law, the steady state, the limits and the period, in 16 hex digits.
        Gateways that run different designs ignore each other.
    solver : object
        How F was found. `method`, `hops`, `w`, `residual`, `edge` and `notes` are as in
        `LqrSolution`. `newton_steps` counts Newton's steps, and `too_narrow` says whether the
        pattern of computed entries holds F visibly away from the optimum.
    stability : object
        The check of the continuous loop with K. It has the verdict `stable`, the `evidence` in
        words, and the `method`: "energy", "runs", "eigenvalues" or "arpack". The last gives only an
        estimate. Older designs may say "arnoldi".
    sampling : object
        The check of the running law, sampled every `period_s`. `radius` is its spectral radius with
        the commands on time, and `delayed_radius` with them a whole period late. `stable` says that
        both are below 1. They are within about 0.1% on small plants and 1% on large, and
        their error is always less than their distance from 1.
    cost : object
        `gap_to_best` is the running law's cost over that of the best possible controller on the
        same sensors, minus one, under a white load and sensor noise. It is None if it could not be
        found. Unless `gap_to_best_exact`, it is an estimate with the standard error
        `gap_to_best_error`. `static_gap_to_best` is the same for K alone, and
        `per_zone_gap_to_best` for a P loop in each zone. `observer_is_better` says that a static
        design should try `law="auto"`. The other fields are of the continuous loop with K, summed
        over the unit initial states of the plant's body, beside the optimum that knows them all.
        `gap` is the cost with K over the optimal cost, minus one, and `no_control_gap` is the same
        without feedback. A gap is None if it could not be found, and the second also unless
        `open_loop_stable`. The gaps are `exact` up to 1,500 states, and beyond with few actuators
        and sensors. Otherwise they are estimates, with the standard errors `gap_error` and
        `no_control_gap_error`.
    margins : object or None
        How far the sampled loop stays stable. `least_gain` and `most_gain` are factors on all
        commands at once, with a period of delay. `delay_s` is the time from a sample to its
        command, at the designed gain. `open_ended` names those of the three whose search met no
        instability, so that the true margin may be wider. It is None for a design folder that holds
        no margins.
    sweep : tuple
        With `make_design(problem, sweep=True)`, a record for each count of sensors that an actuator
        may hear. It has that count as `neighbours`, the `gap` and its `gap_error`. The gap is None
        if that loop is unstable or has no estimate.
    integral : object or None
        With integral action, `integrators` counts the actuators that integrate, with the time
        constant `time_constant_s`. Offsets fade about that fast, unless `sampling` shows a slower
        mode. If `exact`, all offsets fade. Otherwise the part that the actuators cannot undo is
        left.

    Examples
    --------
    The sampled pole of `x' = −x + u` with K = 1 is `2 exp(−0.1) − 1`:

    >>> import bandlq
    >>> plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    >>> design = bandlq.make_design(bandlq.Problem(plant, Q=3.0, setpoint=2.0, period=0.1))
    >>> design.K.toarray().round(3), design.period, round(design.sampling.radius, 3)
    (array([[1.]]), 0.1, 0.81)
    """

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
    initial: Floats | None = None
    ambient_load: Floats | None = None
    observer: Observer | None = None

    @property
    def law(self) -> Law:
        """The law that runs."""
        law = Law.of(self.observer) if self.observer else Law(self.K, self.Ki)
        return replace(law, approach_s=self.integral.approach_s if self.integral else None)

    def controller(self) -> Controller:
        """Give the linear part of the law that runs, in discrete time.

        Returns
        -------
        Controller
            Sparse `A`, `B`, `C` and `D`, for `z⁺ = A z + B e` and `u = u_ss + C z + D e`, where
            `e = y − y_ss`. The gateways give these commands while no limit is met and no reading is
            missing. With integral action they also prepare `z` for each move to a set point.

        Examples
        --------
        >>> import bandlq
        >>> problem = bandlq.Problem(bandlq.Plant(A=[[-1]], B=[[1]], C=[[1]]), integral=True)
        >>> law = bandlq.make_design(problem).controller()
        >>> law.A.toarray()
        array([[1.]])
        """
        return self.law.linear(self.period)

    @property
    def period(self) -> float:
        """Seconds from one sample to the next."""
        return self.sampling.period_s

    @property
    def settling_steps(self) -> int:
        """How many periods the slowest mode takes to fall to 1%, away from the limits."""
        easing_s = (self.law.approach_s or 0.0) if self.observer else 0.0
        return math.ceil(-math.log(0.01) * (1 / self.sampling.decay + easing_s / self.period))

    @cached_property
    def id(self) -> str:
        """A digest of the law. Gateways with different ones ignore each other."""
        digest = hashlib.sha256()
        K, limits = self.K, self.limits
        law = K.indptr, K.indices, K.data, self.u_ss, self.y_ss, limits.low, limits.high
        for values in (*law, self.period, *self.law.numbers()):
            digest.update(np.asarray(values, "<f8").tobytes())
        return digest.hexdigest()[:16]

    def retarget(self, setpoint: MatrixLike) -> "Design":
        """Give the same gains around the steady state for another set point.

        No gain is designed again, and this design stays as it is.

        Parameters
        ----------
        setpoint : float or vector
            What the sensors should read: one value, or one for each sensor.

        Returns
        -------
        Design
            A design with a new `setpoint`, `x_ss`, `u_ss` and `y_ss`, and so an `id` of its own.
            Its steady state keeps to the same limits, under the same load.

        Raises
        ------
        InputError
            If `setpoint` has the wrong length, or is not finite.
        DesignError
            If no steady state was found.

        Examples
        --------
        >>> import bandlq
        >>> tank = bandlq.Plant(A=[[0.0]], B=[[1.0]], C=[[1.0]])
        >>> design = bandlq.make_design(bandlq.Problem(tank, setpoint=2.0))
        >>> design.retarget(5.0).y_ss.round(6), design.y_ss.round(6)
        (array([5.]), array([2.]))
        """
        wanted = as_vector(setpoint, self.plant.sensors, "setpoint", "sensor")
        natural = Natural.of(self.plant, self.weights)
        target = nearest_steady_state(natural, wanted, self.limits, self.load)
        return replace(self, setpoint=wanted, x_ss=target.x, u_ss=target.u, y_ss=target.y)

    def __repr__(self) -> str:
        return f"Design(id={self.id!r}, plant={self.plant}, period={self.period:g})"


def require_design(design: object) -> None:
    if not isinstance(design, Design):
        raise InputError("Expected a Design, from make_design(problem) or load_design(folder).")


def make_design(
    problem: Problem,
    *,
    sweep: bool = False,
    client: Client | str | None = None,
    progress: Progress = silent,
) -> Design:
    """Run every stage of a design, and every check.

    The stages are the state gain F (`lqr`), the output gain K (`output_feedback`), the sampling
    period, integral action and the observer if asked for, and the steady state (`steady_state`).
    The loop must be stable in continuous time, when sampled, and with its commands a period late.
    Its cost and its gain and delay margins are recorded.

    Parameters
    ----------
    problem : Problem
        The plant, the weights, the limits, the set point and the choice of solver.
    sweep : bool, default False
        Whether to record in `Design.sweep` what it would cost if each actuator listened to 1, 2, 4,
        … 128 sensors.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address. The state gain is then found by the method
        "patches" on its workers, and so are an observer's windows. The other stages run on this
        machine.
    progress : callable, optional
        A function that is called with one message at each stage, such as `print`.

    Returns
    -------
    Design
        The law, by default `u = clip(u_ss − K (y − y_ss), limits)`, and the results of its checks.
        Nothing is written to disk until you call `save_design`.

    Raises
    ------
    InputError
        If `problem` is no `Problem`, or its solver does not suit the plant or `client`.
    DesignError
        If a stage or a check fails. The message says which, and what to change.
    RunError
        If the Dask cluster fails.

    Examples
    --------
    >>> import bandlq
    >>> plant = bandlq.models.heat((4, 4))
    >>> problem = bandlq.Problem(plant, Q=25.0, limits=(0, 4), setpoint=1.0, neighbours=3)
    >>> design = bandlq.make_design(problem)
    >>> design.K.shape, design.K.nnz, design.sampling.stable
    ((8, 8), 24, True)
    """
    if not isinstance(problem, Problem):
        raise InputError("Expected a Problem. Make one with Problem(plant) or load_problem(path).")
    settings = chosen_settings(problem.method, problem.hops, problem.w, problem.options, client)
    require_loop(problem.plant, problem.weights.Q)
    if problem.settling_time is not None:
        design_for = partial(make_design, sweep=sweep, client=client, progress=progress)
        design, note = tuned_design(problem, problem.settling_time, design_for, progress)
        return replace(design, solver=replace(design.solver, notes=(*design.solver.notes, note)))
    natural = Natural.of(problem.plant, problem.weights)
    F, solver = _state_gain(
        Request(natural, problem.weights, settings, None, client, progress, with_Z=False)
    )
    with one_blas_thread(), ThreadPoolExecutor(2) as background:
        return _around(problem, natural, F, solver, sweep, client, background, progress)


def _around(
    problem: Problem,
    natural: Natural,
    users_F: sp.csr_array,
    solver: SolverRecord,
    sweep: bool,
    client: Client | str | None,
    background: Executor,
    progress: Progress,
) -> Design:
    """Every stage after the state gain."""
    F = natural.state_gain(users_F)
    meter = GapMeter(natural, F, solver.method in ("dense", "low-rank"), background)
    neighbours, curve = _neighbours(problem, Sweep(natural, F, meter, progress), sweep)
    chooser = Chooser(problem, natural, F, meter.open_loop_stable, progress)
    chosen = chooser.chosen(neighbours, client)
    cost, Ki = meter.comparison(chosen.static.K), None if chosen.observer else chosen.loop.law.Ki
    progress("Finding the steady state")
    target = nearest_steady_state(natural, problem.setpoint, problem.limits, problem.load)
    integral, plant = chosen.integral, problem.plant
    if integral and chosen.observer:
        way = target.x - state_at_rest(plant, problem.load if meter.open_loop_stable else None)
        step, law = Step(way, target.u, bands(plant, plant.C @ way)), Law.of(chosen.observer)
        eased_s = easing_seconds(plant, law, chosen.sampling, step, problem.limits)
        integral = replace(integral, approach_s=eased_s)
    progress("Finding the gain and delay margins")
    margins = find_margins(chosen.loop, chosen.sampling, meter.open_loop_stable)
    progress("Comparing the cost with the optimum")
    return Design(
        plant=problem.plant,
        weights=problem.weights,
        limits=problem.limits,
        setpoint=problem.setpoint,
        F=users_F,
        K=natural.users_output_gain(chosen.static.K),
        x_ss=target.x,
        u_ss=target.u,
        y_ss=target.y,
        solver=replace(solver, notes=solver.notes + chosen.notes),
        stability=chosen.static.timed.stability,
        sampling=chosen.sampling,
        cost=replace(cost(), **chosen.gaps()),
        sweep=curve,
        margins=margins,
        load=problem.load,
        Ki=None if Ki is None else natural.users_output_gain(Ki),
        integral=integral,
        initial=problem.initial,
        ambient_load=problem.ambient_load,
        observer=chosen.observer,
    )


def loop_at(design: Design, period_s: float) -> SampledLoop:
    """The check of a design's sampled loop, at another period than its own."""
    if design.observer:
        raise InputError(
            f"The observer holds only for its period of {design.period:g} s, not {period_s:g} s. "
            "Design again with that period."
        )
    return loop_under(design, design.law, period_s)


def loop_under(design: Design, law: Law, period_s: float) -> SampledLoop:
    """The check of a design's plant under any law on the user's channels."""
    natural = Natural.of(design.plant, design.weights)
    Ki = None if law.Ki is None else natural.output_gain(law.Ki)
    observer = law.observer and natural_dynamics(law.observer, natural)
    return radii(Loop(natural.plant, natural.output_gain(law.K), Ki, observer), period_s)


def _state_gain(request: Request) -> tuple[sp.csr_array, SolverRecord]:
    """F alone, so that Z is freed before the next stage."""
    found = solved(request)
    steps = max(len(found.steps) - 1, 0)
    return found.F, SolverRecord(
        found.method, found.hops, steps, found.residual, found.edge, found.w, found.notes
    )


def _neighbours(problem: Problem, trials: Sweep, sweep: bool) -> tuple[int, tuple[SweepPoint, ...]]:
    count = problem.neighbours
    if problem.max_gap is not None:
        count = trials.fewest(problem.max_gap, most=count)
    return count, trials.curve(count) if sweep else ()
