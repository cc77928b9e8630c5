"""Predict a design's move from its start to its set point, with its limits, in bounded work."""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from bandlq.performance.channels import sensors_of
from bandlq.performance.nominal import held_back, nominal_steps, running_law, start_of
from bandlq.performance.response import Aim, Move, goal_of, moves
from bandlq.performance.spread import Body, Spread
from bandlq.performance.work import affordable_steps, bounded_integrator, longest_stride
from bandlq_design.design import Design
from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_model.arrays import Floats
from bandlq_model.plant.integrator import Integrator, may_ring

_MOST_STATES, _MOST_RINGING, _ENOUGH_STEPS = 300_000, 20_000, 5000
_DIVERGED, _ABSURD = 1e6, 1e100  # times the move, and without one
_FULL_POWER_STEPS = 20  # over the time that the law takes
_SEARCHED_UP_TO, _LONGER = 5000, (1, 10, 100, 1000)  # states, and factors on that time


@dataclass(frozen=True, eq=False)
class WarmUp:
    """A simulated start. Its step may be several periods, where that changes little."""

    t: Floats
    y: Floats
    u: Floats
    step_s: float
    move: Move
    ending: str  # "settled", "cut short" or "diverged"
    body_spread: Spread  # when it was largest
    at_limits_s: float | None  # how soon every reading would get there with all inputs at a limit


_known: WeakKeyDictionary[Design, WarmUp | None] = WeakKeyDictionary()


def warm_up(design: Design) -> WarmUp | None:
    """None if the plant is too large to simulate in passing. It is found once for each design."""
    if design not in _known:
        _known[design] = _predicted(design)
    return _known[design]


def seconds_to_settle(design: Design) -> float:
    """How long a start takes at least, if it begins at a limit. Otherwise zero, at no cost."""
    first = running_law(design, design.period)(design.plant.C @ start_of(design))
    if not held_back(design, first) or not (found := warm_up(design)):
        return 0.0
    if found.move.settled or found.ending == "diverged":
        return found.move.settled.value if found.move.settled else 0.0
    return max(found.move.duration_s, found.at_limits_s or 0.0)


def _predicted(design: Design) -> WarmUp | None:
    plant = design.plant
    if plant.states > _MOST_STATES:
        return None
    rings = may_ring(plant, design.period)
    if rings and plant.states > _MOST_RINGING:
        return None
    longest = longest_stride(design)
    enough = min(affordable_steps(plant, 3), _ENOUGH_STEPS)
    stride = max(min(math.ceil(design.settling_steps / enough), longest), 1)
    found = _simulated(design, stride, rings)
    if found.ending == "cut short" and longest >= 2 * stride:  # the limits make it that slow
        return _simulated(design, min(longest, 100 * stride), rings)
    return found


def _simulated(design: Design, stride: int, rings: bool) -> WarmUp:
    plant, step_s = design.plant, stride * design.period
    integrator, most = bounded_integrator(plant, step_s, rings)
    aim, sensors, body = Aim(0, design.setpoint, design.y_ss), sensors_of(plant), Body(plant)
    uneven = start_of(design)
    goal, band, size = goal_of(aim, (plant.C @ uneven)[None], sensors)
    absurd = _DIVERGED * max(size.max(), abs(uneven).max()) if size.any() else _ABSURD
    slowest = 1 / (design.sampling.decay * stride)  # the steps of the loop's longest time constant
    y, u, strayed, widest, calm_from, ending = [], [], 0 * band, -1.0, 0, "cut short"
    for k, (x, readings, commands) in enumerate(nominal_steps(design, integrator, most + 1)):
        error = abs(readings - goal)
        if not (error < absurd).all():
            ending = "diverged"
            break
        y.append(readings)
        u.append(commands)
        if (width := float(np.ptp(body.values(x)))) > widest:
            uneven, widest = x, width
        # The loop ends on y_ss. A hold has no move to take its band from, and must truly fade.
        strayed = np.maximum(strayed, distance := abs(readings - design.y_ss))
        if (distance > np.where(size > 0, band / 2, 0.01 * strayed.max())).any():
            calm_from = k + 1
        elif k - calm_from >= max(min(slowest, calm_from), 0.1 * k, 10):
            ending = "settled"
            break
    t = step_s * np.arange(len(y), dtype=np.float64)
    (move,) = moves(t, all_y := np.array(y), [aim], sensors)
    if ending == "cut short" and move.settled and move.settled.value < 0.8 * t[-1]:
        ending = "settled"
    quickest = None
    if not rings and move.size and ending != "diverged":
        quickest = _at_limits(design, goal, band, move.reached.value if move.reached else 4 * t[-1])
    return WarmUp(t, all_y, np.array(u), step_s, move, ending, body.spread(uneven), quickest)


def _at_limits(design: Design, goal: Floats, band: Floats, span_s: float) -> float | None:
    """When the last reading would come within its band, with every actuator pushing at its limit.

    None unless there is such a limit, every sensor moves one way, and they all arrive. `span_s` is
    a guess at the time. In a heat model no law is quicker, since more heat anywhere cools nothing.
    """
    plant, start = design.plant, start_of(design)
    way = goal - plant.C @ start
    moving = abs(way) > band
    if (signs := np.unique(np.sign(way[moving]))).size != 1 or not span_s:
        return None
    pushes = signs[0] * plant.body.B.sum(axis=0) * np.sign(plant.body.C.sum())
    u = np.where(pushes > 0, design.limits.high, design.limits.low)
    if not np.isfinite(u).all():
        return None

    def arrival(step_s: float) -> float | None:
        integrator = Integrator(plant, step_s, 1, quick_solver)
        x, left = start, (abs(way) - band)[moving]
        for k in range(2 * _FULL_POWER_STEPS):
            x, before = integrator.advance(x, u, design.load), left
            if not (abs(x) < _ABSURD).all():
                break
            left = np.minimum(before, (signs[0] * (goal - plant.C @ x) - band)[moving])
            if (left <= 0).all():
                last = before > 0
                return step_s * (k + float((before[last] / (before - left)[last]).max()))
        return None

    try:
        for factor in _LONGER if plant.states <= _SEARCHED_UP_TO else (1,):
            if seconds := arrival(factor * span_s / _FULL_POWER_STEPS):
                span_s *= factor
                break
        while seconds and seconds < span_s / 4:  # too few steps to be accurate
            span_s = seconds
            seconds = arrival(span_s / _FULL_POWER_STEPS)
    except RuntimeError:  # an unstable plant has a pole exactly at the integrator's own
        return None
    return seconds
