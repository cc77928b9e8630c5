"""How each sensor answers its actuator, so that a gateway can tell when it does not.

The step response is read from the transfer function on the real axis. `C (E / T − A)⁻¹ B v` is the
mean of the response to the step `v` over about the time T, and takes one sparse solve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp

from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_model.arrays import Floats, Indices
from bandlq_model.linalg import factorise
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import is_second_order
from bandlq_model.plant.weights import Limits

_RUNG, _RUNGS = 4.0, 10  # times from four periods to a million
# A window is long enough for the first answer to come through a lag, and for headway to show
# where a quick local answer is followed by a slow creep.
_FIRST, _TIMES_FIRST = 0.1, 1.5
_HALF, _TIMES_HALF = 0.5, 0.2
_FAINT = 0.01  # of the longest way from rest: a sensor with less has nothing to answer
_GROUPS = 61  # of actuators that are tried together. A prime, so that no grid lines them up.
_LOCAL_WINDOWS, _LEAST_PERIODS = 8, 10  # over which a load has its local effect


@dataclass(frozen=True, eq=False)
class Expectations:
    """Each array has a value for each sensor. `window_s` is zero where nothing is expected."""

    actuators: Indices  # the one that leans on it most
    window_s: Floats
    hard_push: Floats  # that actuator's first command in a start from rest
    local_gain: Floats
    quick_answer: Floats  # to those commands of all actuators, over four periods
    y_rest: Floats


def state_at_rest(plant: Plant, load: Floats | None) -> Floats:
    """With every actuator at zero. `load` must be None if the plant has no rest of its own."""
    return np.zeros(plant.states) if load is None else factorise(-plant.A)(load)


def expectations(
    plant: Plant,
    K: sp.csr_array,
    steady: tuple[Floats, Floats],
    limits: Limits,
    rest: Floats,
    period_s: float,
    settling_s: float,
) -> Expectations:
    """`steady` is u_ss and y_ss. `rest` has the readings with every actuator at zero."""
    (u_ss, y_ss), sensors = steady, np.arange(plant.sensors)
    span = y_ss - rest
    weights = abs(K).sum(axis=1)
    shares = sp.csc_array(sp.diags_array(1 / np.where(weights > 0, weights, 1)) @ abs(K))
    actuators = np.asarray(shares.argmax(axis=0)).ravel()
    feedback = K @ span
    push = np.clip(u_ss + feedback, limits.low, limits.high)
    wanted = (shares.sum(axis=0) > 0) & (abs(span) > _FAINT * abs(span).max())

    @cache
    def answer(time_s: float) -> Floats:
        return plant.C @ _solver(plant, time_s, quick_solver)(plant.B @ push)

    quick = answer(_RUNG * period_s)
    first_s, half_s = _times(answer, np.where(wanted, span, np.inf), period_s)
    window_s = np.maximum(_TIMES_FIRST * first_s, _TIMES_HALF * half_s)
    if is_second_order(plant):  # it may swing back to rest, and more than once
        window_s = np.maximum(window_s, settling_s / 2)
    wanted &= np.isfinite(window_s)
    gain = np.zeros(y_ss.size)
    if wanted.any():
        groups = np.arange(plant.actuators) % _GROUPS
        usual_s = max(float(np.median(window_s[wanted])), _LEAST_PERIODS * period_s)
        solve = _solver(plant, _LOCAL_WINDOWS * usual_s, factorise)
        for group in np.unique(groups[actuators[wanted]]):
            which = sensors[groups[actuators] == group]
            gain[which] = (plant.C @ solve(plant.B @ (1.0 * (groups == group))))[which]
    # Where the feedforward pulls the other way, the feedback alone says what a hard push is.
    hard = np.where(u_ss * feedback < 0, np.clip(feedback, limits.low, limits.high), push)[
        actuators
    ]
    wanted &= gain * hard * span > 0
    return Expectations(actuators, np.where(wanted, window_s, 0.0), hard, gain, quick, rest)


def _times(answer: Callable[[float], Floats], span: Floats, period_s: float) -> Floats:
    """When each sensor has come the first bit of its span, and half of it. Infinite for never."""
    goals = np.array([[_FIRST], [_HALF]])
    times = np.full((2, span.size), np.inf)
    before, before_s = np.zeros(span.size), 0.0
    for time_s in period_s * _RUNG ** np.arange(1, _RUNGS + 1):
        if not (open_ := np.isinf(times) & np.isfinite(span)).any():
            break
        level = answer(time_s) / span
        row, which = np.nonzero(open_ & (level >= goals))
        share = (goals[row, 0] - before[which]) / (level - before)[which]
        times[row, which] = before_s * _RUNG**share if before_s else share * time_s
        before, before_s = level, time_s
    return times


def _solver(
    plant: Plant, time_s: float, solver: Callable[[sp.sparray], Callable[[Floats], Floats]]
) -> Callable[[Floats], Floats]:
    try:
        return solver(plant.E / time_s - plant.A)
    except RuntimeError:  # an unstable plant has a pole exactly there
        return solver(plant.E / (1.01 * time_s) - plant.A)
