"""Choose the common factor on Q so that a step of the set point settles in a given time.

State feedback on small dense windows gives the factor at little cost, and an observer answers a
step just as that does. A static gain does not. So a small plant is designed until its own step is
right, and for a large one the static gain is designed on the slowest window.
"""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Protocol, TypeVar

import numpy as np
import scipy.linalg as la

from bandlq_design.coarse.body import Body
from bandlq_design.coarse.means import coarse_states
from bandlq_design.coarse.window import Sampled, Window, Windows
from bandlq_design.coarse.zones import Zones
from bandlq_design.dense.discrete import riccati, stationary
from bandlq_design.kernels import one_blas_thread
from bandlq_design.law import Law
from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_design.progress import Progress
from bandlq_design.sparsity.natural import Natural
from bandlq_design.steady_state.target import nearest_steady_state
from bandlq_model.arrays import Floats, frozen
from bandlq_model.errors import DesignError
from bandlq_model.plant.integrator import (
    DenseIntegrator,
    accurate_integrator,
    may_ring,
    simulation_integrator,
)
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Weights, as_limits
from bandlq_model.problem.problem import Problem

_BAND = 0.02  # of the largest move in a sensor's unit
_MET = 1.2  # a time within this ratio of the wanted one needs no excuse
_CLOSE_ON_WINDOWS, _CLOSE = 1.02, 1.1  # where a search ends
_WINDOW_TRIES, _DESIGN_TRIES, _RETREATS = 16, 7, 3
_SOME_FEEDBACK = 0.9  # of the plant's own time: the slowest loop that is worth designing
_SMALL, _DENSE, _WINDOW_STATES, _CELLS = 1500, 400, 300, 3
_RUN, _WINDOW_STEPS, _MOST_STEPS = 3, 60, 10_000  # a run lasts so many of the wanted times
_SPARE_GAIN = 1.3
_STRIDE = 16.0  # the most that one try changes the factor by


class Designed(Protocol):
    @property
    def law(self) -> Law: ...
    @property
    def period(self) -> float: ...


_D = TypeVar("_D", bound=Designed)


@dataclass(frozen=True, eq=False)
class _Step:
    """The state and the input that a step leads to, from zero, and each sensor's band."""

    x: Floats
    u: Floats
    band: Floats


def tuned_design(
    problem: Problem, wanted_s: float, design_for: Callable[[Problem], _D], progress: Progress
) -> tuple[_D, str]:
    """The design whose step settles nearest to that time, and a note on what was chosen."""
    progress("Choosing the weight for the settling time")
    natural, move = Natural.of(problem.plant, problem.weights), _move(problem)
    with one_blas_thread(), np.errstate(all="ignore"):
        trials = [
            _Trial(window, natural, move, wanted_s, problem.period)
            for window in _windows(natural, move, wanted_s)
        ]
        factor = trials[0].first_guess()
        trial = max(trials, key=lambda each: each.seconds(factor)) if trials[1:] else trials[0]
        own_s = trial.own_seconds()
        aim_s = min(wanted_s, _SOME_FEEDBACK * own_s)
        factor, seconds = _search(trial.seconds, factor, aim_s, _WINDOW_TRIES, _CLOSE_ON_WINDOWS)
    if problem.plant.states <= _SMALL:
        step = _users_step(problem, natural, move)
        design, factor, seconds = _by_designs(problem, step, design_for, factor, aim_s, seconds)
        return design, _note(wanted_s, factor, seconds, own_s, problem.law)
    if problem.law == "static":
        with suppress(DesignError):  # the plant itself may still have a design
            small = trial.static_problem(problem.neighbours)
            _, factor, seconds = _by_designs(small, trial.step, design_for, factor, aim_s, seconds)
    for _ in range(_RETREATS):
        with suppress(DesignError):
            design = design_for(_weighted(problem, factor))
            break
        factor /= 4
        seconds = trial.seconds(factor)
    else:
        design = design_for(_weighted(problem, factor))
    return design, _note(wanted_s, factor, seconds, own_s, problem.law)


class _Trial:
    """The step of one window, under the best feedback of its whole state."""

    def __init__(
        self,
        window: Window,
        natural: Natural,
        move: Floats,
        wanted_s: float,
        period_s: float | None,
    ) -> None:
        self._window, self._wanted_s, self._period_s = window, wanted_s, period_s
        self._step_s = max(wanted_s / _WINDOW_STEPS, period_s or 0.0)
        self._plant: Sampled = window.sampled(self._step_s)
        order, scale = natural.outputs.order[window.sensors], natural.outputs.scale[window.sensors]
        A, B, C, _ = window.continuous
        rests = la.null_space(np.hstack([np.eye(len(A)) - self._plant.A, -self._plant.B]))
        goal = rests @ la.lstsq(C @ rests[: len(A)], scale * move[order], cond=1e-4)[0]
        band = scale * _bands(natural.users_plant, move)[order]
        self.step = _Step(goal[: len(A)], goal[len(A) :], band)

    def first_guess(self) -> float:
        """The factor at which an input costs about as much as what it does in the wanted time."""
        (A, B, C, _), plant = self._window.continuous, self._plant
        G = C @ la.lstsq(4 / self._wanted_s * np.eye(len(A)) - A, B)[0]
        worth = abs(la.eigvals(G.T @ plant.Q @ G, plant.R)).max()
        return float(1 / worth) if worth else 1.0

    def own_seconds(self) -> float:
        return self._seconds_of(self._plant.A)

    def seconds(self, factor: float) -> float:
        """Infinite unless the loop has some gain to spare when its commands come a period late."""
        A, B, C = self._plant.A, self._plant.B, self._plant.C
        try:
            P = riccati(A, B, self._plant.R, factor * C.T @ self._plant.Q @ C)
        except (DesignError, ValueError):
            return math.inf
        F = la.solve(self._plant.R + B.T @ P @ B, B.T @ P @ A)
        late = np.block([[A, B], [-_SPARE_GAIN * F, np.zeros((len(F), len(F)))]])
        if self._step_s == self._period_s and stationary(late, np.eye(len(late))) is None:
            return math.inf
        return self._seconds_of(A - B @ F)

    def static_problem(self, neighbours: int) -> Problem:
        A, B, C, _ = self._window.continuous
        weights, period = self._plant, self._period_s or "auto"
        return Problem(
            Plant(A, B, C), Q=weights.Q, R=weights.R, neighbours=neighbours, period=period
        )

    def _seconds_of(self, loop: Floats) -> float:
        def errors(x: Floats) -> Iterator[Floats]:
            while True:
                yield self._plant.C @ x
                x = loop @ x

        return _settling(errors(-self.step.x), self.step.band, self._step_s, self._wanted_s)


def _windows(natural: Natural, move: Floats, wanted_s: float) -> list[Window]:
    """The whole plant, or else the zones about the largest move, in the middle and at one end."""
    body = Body(natural.plant, 4 / wanted_s)
    zones = Zones(body, natural.graph)
    windows = Windows(body, zones, coarse_states(body, zones, _CELLS), natural.weights)
    if windows.size(np.arange(zones.count)) <= _WINDOW_STATES:
        return [windows.whole()]
    largest = zones.of_sensors[abs(move[natural.outputs.order]).argmax()]
    found = []
    for zone in dict.fromkeys([int(largest), zones.count // 2, 0]):
        core, hops = np.array([zone]), 4
        while hops > 1 and windows.size(zones.around(core, hops)) > _WINDOW_STATES:
            hops -= 1
        found.append(windows.around(core, hops))
    return [window for window in found if window.sensors.size]


def _move(problem: Problem) -> Floats:
    """From the start to the set point. Where that is no move, every reading steps alike."""
    move = problem.setpoint - problem.plant.C @ _start(problem)
    moves = abs(move).max() > 1e-6 * abs(problem.setpoint).max()
    return np.asarray(move) if moves else np.ones(move.size)


def _start(problem: Problem) -> Floats:
    return np.zeros(problem.plant.states) if problem.initial is None else problem.initial


def _bands(plant: Plant, move: Floats) -> Floats:
    _, unit = np.unique(plant.sensor_units, return_inverse=True)
    largest = np.zeros(unit.max() + 1)
    np.maximum.at(largest, unit, abs(move))
    return np.where(largest > 0, _BAND * largest, np.inf)[unit]


def _users_step(problem: Problem, natural: Natural, move: Floats) -> _Step:
    plant = problem.plant
    target = nearest_steady_state(natural, problem.setpoint, problem.limits, problem.load)
    x = target.x - _start(problem)
    if not abs(plant.C @ x).max() > 1e-6 * abs(problem.setpoint).max():
        target = nearest_steady_state(natural, move, as_limits(plant, None), None)
        x = target.x
    return _Step(x, target.u, _bands(plant, plant.C @ x))


def _by_designs(
    problem: Problem,
    step: _Step,
    design_for: Callable[[Problem], _D],
    factor: float,
    aim_s: float,
    expected_s: float,
) -> tuple[_D, float, float]:
    """The best of a few whole designs, with its factor and its time."""
    designed = cache(lambda factor: design_for(_weighted(problem, factor)))

    def seconds(factor: float) -> float:
        try:
            design = designed(factor)
        except DesignError:
            return math.inf
        if _RUN * aim_s > _MOST_STEPS * design.period:
            return expected_s
        with np.errstate(all="ignore"):
            return _settling(_errors(problem.plant, design, step), step.band, design.period, aim_s)

    # No law is quicker than state feedback, so a search for that would be in vain.
    reachable_s = max(aim_s, expected_s) if math.isfinite(expected_s) else aim_s
    best, found_s = _search(seconds, factor, reachable_s, _DESIGN_TRIES, _CLOSE)
    best = best if math.isfinite(found_s) else factor  # whose design raises its error again
    return designed(best), best, found_s


def _errors(plant: Plant, design: Designed, step: _Step) -> Iterator[Floats]:
    """Without the sums, which leave the move to a set point alone."""
    law, period_s = design.law.without_sums(), design.period
    linear, x = law.linear(period_s), -step.x
    z = law.observer.at(x, -step.u) if law.observer else np.empty(0)
    if plant.states <= _DENSE:
        advance = DenseIntegrator(plant, period_s).advance
    elif may_ring(plant, period_s):
        advance = simulation_integrator(plant, period_s)[0].advance
    else:
        advance = accurate_integrator(plant, period_s, 1e-2, quick_solver)[0].advance
    while True:
        yield (e := plant.C @ x)
        x, z = advance(x, linear.C @ z + linear.D @ e), linear.A @ z + linear.B @ e


def _settling(errors: Iterator[Floats], band: Floats, step_s: float, wanted_s: float) -> float:
    """When the errors enter the band to stay. If they never do, a later time the further off."""
    steps = max(math.ceil(_RUN * wanted_s / step_s), _WINDOW_STEPS)
    worst = np.array([(abs(next(errors)) / band).max() for _ in range(steps + 1)])
    if not np.isfinite(worst).all():
        return math.inf
    if not (outside := np.flatnonzero(worst > 1)).size:
        return step_s
    if (last := int(outside[-1])) == steps:
        return step_s * steps * (1 + math.log(worst[-steps // 4 :].max()))
    return step_s * (last + float((worst[last] - 1) / (worst[last] - worst[last + 1])))


def _search(
    seconds: Callable[[float], float], factor: float, aim_s: float, tries: int, close: float
) -> tuple[float, float]:
    """The factor whose time is nearest the aim, and that time. Of equals it takes the least."""
    seen: dict[float, float] = {}
    for _ in range(tries):
        seen[factor] = seconds(factor)
        if 1 / close <= seen[factor] / aim_s <= close:
            return factor, seen[factor]
        factor = _next_factor(dict(sorted(seen.items())), aim_s)
    misses = {factor: abs(math.log(time / aim_s)) for factor, time in seen.items()}
    best = min(factor for factor, miss in misses.items() if miss <= min(misses.values()) + 0.02)
    return best, seen[best]


def _next_factor(seen: dict[float, float], aim_s: float) -> float:
    """The time falls as the factor rises, until the loop rings or fails. `seen` is in order."""
    factors, ratios = list(seen), [time / aim_s for time in seen.values()]
    if (quick := next((at for at, ratio in enumerate(ratios) if ratio < 1), None)) == 0:
        return factors[0] * max(ratios[0] ** 3, 1 / _STRIDE)
    if quick:
        above, below = math.log(ratios[quick - 1]), -math.log(ratios[quick])
        share = min(max(above / (above + below), 0.15), 0.85) if math.isfinite(above) else 0.5
        return float(factors[quick - 1] ** (1 - share) * factors[quick] ** share)
    best = ratios.index(min(ratios))
    if math.isinf(ratios[best]):
        return factors[0] / _STRIDE
    if best == len(factors) - 1:
        return factors[-1] * min(ratios[-1] ** 3, _STRIDE)
    if best == 0:
        return factors[0] / 3
    lower, middle, upper = factors[best - 1 : best + 2]
    return math.sqrt(middle * (upper if upper / middle > middle / lower else lower))


def _weighted(problem: Problem, factor: float) -> Problem:
    chosen, weights = copy.copy(problem), problem.weights
    vars(chosen).update(weights=Weights(frozen(factor * weights.Q), weights.R), settling_time=None)
    return chosen


def _note(wanted_s: float, factor: float, seconds: float, own_s: float, law: str) -> str:
    text = f"For a settling time of {wanted_s:g} s, Q was multiplied by {_round(factor)}."
    if math.isinf(seconds):
        return f"{text} How soon a step settles could not be predicted."
    text += f" Away from the limits, a step then settles in about {_round(seconds)} s."
    if seconds < wanted_s / _MET and _SOME_FEEDBACK * own_s < wanted_s:
        return f"{text} The plant is that quick by itself, in {_round(own_s)} s."
    if seconds > wanted_s * _MET:
        cures = "A shorter period" + ' or law = "auto"' * (law == "static")
        return f"{text} The lags or the period put less out of reach. {cures} may help."
    if seconds < wanted_s / _MET:
        return f"{text} No weight was found that comes nearer."
    return text


def _round(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
