"""Choose ρ by a discrepancy principle: damp the inputs as far as leaves the readings near enough.

`steady_state` states the rule. A ladder of ρ starts below the square of the plant's median gain,
and its lowest rung stands for no damping.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bandlq_design.steady_state.condensed import Condensed
from bandlq_design.steady_state.coupled import Coupled
from bandlq_design.steady_state.gains import Gains, finite_gains
from bandlq_design.steady_state.goal import Goal, Rest
from bandlq_design.steady_state.parts import Parts
from bandlq_model.arrays import Floats, largest_in_rows
from bandlq_model.errors import DesignError

_FIRST_RUNG, _STEP, _RUNGS = 0.2, 0.01, 11  # the first is a share of the median gain's square
_FAINT = 1e-10  # of the first rung
_SETTLED = 1e-6
_REACHED = 2e-4  # of the set point
_VISIBLE = 1e-3  # of the set point
_TIMES_THE_LEAST = 10
_EXCESS = 0.15  # of the set point, beyond the least miss and at right angles to it
_GROWTH, _GROWTH_IF_FEWER, _FEWER = 3, 100, 0.9
_PARTS_TRIED = 3


def among_few(solver: Condensed | Coupled) -> Rest:
    """The rule as it stands, from the whole ladder."""
    goal = solver.goal
    if isinstance(solver, Condensed):
        gains, strength, sensors = solver.gains, solver.strength, solver.moved_sensors
    else:
        gains, strength, sensors = finite_gains(goal), 1.0, goal.weighted_sensors
    rests = [rest for _, rest in _ladder(solver, _first_rho(gains))]
    misses = _Misses(goal, rests[0])
    damped = _first_near_enough(misses, rests)
    return rests[-1] if _worth_it(misses, rests[-1], damped, strength, sensors) else damped


def among_many(solver: Coupled) -> Rest:
    """The rule in few solves, with bounds in place of the undamped state where that is costly."""
    goal, parts = solver.goal, Parts(solver.goal)
    gains = finite_gains(parts.sample())
    first, undamped = _first_rho(gains), None
    if not gains.some_faint:
        with suppress(DesignError):
            undamped = solver.rest(_FAINT * first, None)
            if goal.wanted.any() and _Misses(goal, undamped).of(undamped) <= _REACHED:
                return undamped
    rests: list[Rest] = []
    for rho, rest in _ladder(solver, first):
        rests.append(rest)
        misses = _Misses(goal, rests[0])
        if undamped and _worth_it(misses, undamped, rest, 1.0, goal.weighted_sensors):
            return undamped
        if misses.of(rest) <= _REACHED:
            return rest
        # A lower ρ gains about as much as the inputs are now charged.
        if rho * goal.effort(rest.u) <= (_EXCESS * misses.length) ** 2:
            least = _least_misses(parts, misses, rest, rho, _FAINT * first)
            if any(misses.of(rest) <= _TIMES_THE_LEAST * bound for bound in least):
                return rest
    return _first_near_enough(misses, rests)


class _Misses:
    """Misses as shares of the set point, or if that is zero of what the `first` state misses."""

    def __init__(self, goal: Goal, first: Rest) -> None:
        self.goal = goal
        self._size = goal.wanted if goal.length(goal.wanted) else first.y
        self.length = max(goal.length(goal.wanted), goal.length(first.y - goal.wanted))

    def of(self, rest: Rest) -> float:
        return self.share(rest.y - self.goal.wanted)

    def share(self, error: Floats) -> float:
        """The most of ‖·‖_Q and the worst sensor, which counts both by Q and by what it reads."""
        goal = self.goal
        if not goal.length(self._size):
            return 0.0
        shares = [goal.length(error) / goal.length(self._size)]
        if goal.Q.nnz == goal.weighted_sensors:  # or Q may ignore a mixture of sensors
            scales = goal.worth, (goal.worth > 0) / largest_in_rows(goal.C)
            shares += [abs(by * error).max() / abs(by * self._size).max() for by in scales]
        return float(max(shares))


def _first_rho(gains: Gains) -> float:
    """A power of ten, so that it does not depend on which part of a large plant was sampled."""
    return float(10.0 ** round(math.log10(_FIRST_RUNG * gains.median**2)))


def _ladder(solver: Condensed | Coupled, rho: float) -> Iterator[tuple[float, Rest]]:
    """Each ρ and its state, until the inputs settle or rounding takes over."""
    goal, rest = solver.goal, solver.rest(rho, None)
    yield rho, rest
    for _ in range(_RUNGS - 1):
        rho, before = rho * _STEP, rest
        try:
            rest = solver.rest(rho, before)
        except DesignError:
            return
        if goal.length(rest.y - goal.wanted) > (1 + _SETTLED) * goal.length(before.y - goal.wanted):
            return
        yield rho, rest
        if goal.effort(rest.u - before.u) <= _SETTLED**2 * goal.effort(rest.u):
            return


def _first_near_enough(misses: _Misses, rests: list[Rest]) -> Rest:
    goal, nearest = misses.goal, rests[-1]
    worst = max(_REACHED, _TIMES_THE_LEAST * misses.of(nearest))
    length = math.hypot(goal.length(nearest.y - goal.wanted), _EXCESS * misses.length)
    return next(
        rest
        for rest in rests
        if misses.of(rest) <= worst and goal.length(rest.y - goal.wanted) <= length
    )


def _worth_it(
    misses: _Misses, undamped: Rest, damped: Rest, strength: Floats | float, sensors: int
) -> bool:
    more, less = (float(np.linalg.norm(strength * rest.u)) for rest in (undamped, damped))
    if damped.u.size <= _FEWER * sensors:
        return more <= _GROWTH_IF_FEWER * less
    moved = misses.goal.length(undamped.y - damped.y) > _VISIBLE * misses.length
    return more <= _GROWTH * less and (moved or misses.of(undamped) <= _REACHED)


def _least_misses(
    parts: Parts, misses: _Misses, rest: Rest, rho: float, faint: float
) -> Iterator[float]:
    """Misses that no input avoids: by the limits, and then around the worst sensors."""
    goal = misses.goal
    error, price = rest.y - goal.wanted, rho * (goal.R @ rest.u)
    # By convexity, no input within the limits lowers the squared miss by more than this.
    room = np.where(price > 0, goal.high, np.where(price < 0, goal.low, rest.u)) - rest.u
    left = goal.length(error) ** 2 - 2 * price @ room
    if left > 0:
        yield misses.share(error) * math.sqrt(left) / goal.length(error)
    untried = abs(goal.worth * error)
    for _ in range(_PARTS_TRIED):
        part, sensors = parts.relaxed(int(untried.argmax()))
        untried[sensors], local = 0, np.zeros(error.size)
        with suppress(DesignError):
            local[sensors] = Coupled(part).rest(faint, None).y - part.wanted
        yield misses.share(local)
