"""A step of the set point, and how soon the readings settle after it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bandlq_design.law import Law
from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_design.sparsity.natural import Natural
from bandlq_design.steady_state.target import nearest_steady_state
from bandlq_model.arrays import Floats
from bandlq_model.plant.integrator import (
    AnyIntegrator,
    DenseIntegrator,
    accurate_integrator,
    may_ring,
    simulation_integrator,
)
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Limits, as_limits
from bandlq_model.problem.problem import Problem

_BAND = 0.02  # of the largest move in a sensor's unit
RUN, _FEWEST_STEPS = 3, 60  # a run lasts so many of the wanted times
DENSE_UP_TO = 400  # states
_TOLERANCE = 1e-2  # in one period's answer to a random input. The slow modes are far closer.


@dataclass(frozen=True, eq=False)
class Step:
    """The state and the input that a step leads to, from zero, and each sensor's band."""

    x: Floats
    u: Floats
    band: Floats


def move_of(problem: Problem) -> Floats:
    """From the start to the set point. Where that is no move, every reading steps alike."""
    move = problem.setpoint - problem.plant.C @ _start(problem)
    moves = abs(move).max() > 1e-6 * abs(problem.setpoint).max()
    return np.asarray(move) if moves else np.ones(move.size)


def _start(problem: Problem) -> Floats:
    return np.zeros(problem.plant.states) if problem.initial is None else problem.initial


def bands(plant: Plant, move: Floats) -> Floats:
    _, unit = np.unique(plant.sensor_units, return_inverse=True)
    largest = np.zeros(unit.max() + 1)
    np.maximum.at(largest, unit, abs(move))
    return np.where(largest > 0, _BAND * largest, np.inf)[unit]


def users_step(problem: Problem, natural: Natural, move: Floats) -> Step:
    plant = problem.plant
    target = nearest_steady_state(natural, problem.setpoint, problem.limits, problem.load)
    x = target.x - _start(problem)
    if not abs(plant.C @ x).max() > 1e-6 * abs(problem.setpoint).max():
        target = nearest_steady_state(natural, move, as_limits(plant, None), None)
        x = target.x
    return Step(x, target.u, bands(plant, plant.C @ x))


def quick_integrator(plant: Plant, step_s: float, rings: bool) -> AnyIntegrator:
    """Good enough for a prediction. `rings` is as `may_ring` gives it."""
    if plant.states <= DENSE_UP_TO:
        return DenseIntegrator(plant, step_s)
    if rings:
        return simulation_integrator(plant, step_s)[0]
    return accurate_integrator(plant, step_s, _TOLERANCE, quick_solver)[0]


class Response:
    """The loop's answer to a step. A static law's sums are left out, since they leave it alone."""

    def __init__(self, plant: Plant, law: Law, period_s: float, step: Step) -> None:
        self._plant, self._observer, self._step = plant, law.observer, step
        self._linear = (law if law.observer else law.without_sums()).linear(period_s)
        self.rings = may_ring(plant, period_s)
        self._advance = quick_integrator(plant, period_s, self.rings).advance

    def errors(self, easing_s: float | None, limits: Limits | None = None) -> Iterator[Floats]:
        """Of each period. An observer eases in as its gateways do, which waits at a limit."""
        law, observer, step = self._linear, self._observer, self._step
        x, z, eased, fading = -step.x, np.zeros(law.A.shape[0]), np.zeros(step.u.size), 0.0
        if observer:
            z[: observer.states] = start = observer.at(x, -step.u)
            if easing_s:
                eased, fading = observer.F @ start, math.exp(-law.period / easing_s)
        while True:
            yield (e := self._plant.C @ x)
            u = (plain := law.C @ z + law.D @ e) + eased
            if limits:
                u = np.clip(u, limits.low - step.u, limits.high - step.u)
            x, z = self._advance(x, u), law.A @ z + law.B @ e
            if observer:
                z[observer.commands] += u - plain
            eased = np.clip(fading * (u - plain), np.minimum(eased, 0), np.maximum(eased, 0))


def settling_seconds(
    errors: Iterator[Floats], band: Floats, step_s: float, wanted_s: float
) -> float:
    """When the errors enter the band to stay. If they never do, a later time the further off."""
    steps = max(math.ceil(RUN * wanted_s / step_s), _FEWEST_STEPS)
    worst = np.array([(abs(next(errors)) / band).max() for _ in range(steps + 1)])
    if not np.isfinite(worst).all():
        return math.inf
    if not (outside := np.flatnonzero(worst > 1)).size:
        return step_s
    if (last := int(outside[-1])) == steps:
        return step_s * steps * (1 + math.log(worst[-steps // 4 :].max()))
    return step_s * (last + float((worst[last] - 1) / (worst[last] - worst[last + 1])))
