"""What the observer assumes of the sensors' noise and of the loads' drift."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from bandlq_design.coarse.lqg import NOISE, Lqg
from bandlq_design.observer.gains import Task, Tuning, window_gains
from bandlq_model.linalg import growth

# The variances of the noise and of the drift, in the loop's own time and on the scale of its own
# signals: without lags, and with lags of `_LONG_LAG` of that time or more.
_NOISE, _DRIFT, _LONG_LAG = (0.01, 0.3), (0.7, 8.0), 0.3
_BEHIND_THE_LOOP, _HASTE, _CALMER = 2.5, 4.0, 2.0  # factors on the time in which a load is found
_LIGHT = 0.3  # the rate of the feedback, over that of the slowest mode
_MOST_PERIODS = 1e5
_MOST_TRIALS, _NEAR, _STRIDES = 10, 0.03, (0.02, 20.0)


def tuned(lqg: Lqg, task: Task, integral: bool | float, lag_s: float, calmer: int) -> Tuning:
    """Without sums it is what `Lqg` assumes. Each step of `calmer` makes the filter slower.

    With sums, a load is found about as fast as it can be undone. Behind lags a filter that trusts
    each reading would differentiate it, so there it leans on the model and on the drift instead.
    """
    period_s = task.tuning.period_s
    if not integral:
        return Tuning(period_s, 10.0**calmer)
    pace = float(np.clip(np.median(np.vecdot(lqg.F, lqg.plant.B.T)), 1e-6, 1))  # in a period
    lagging = min(pace * lag_s / period_s / _LONG_LAG, 1) ** 2
    noise, drift = (low + lagging * (high - low) for low, high in (_NOISE, _DRIFT))
    tuning = Tuning(period_s, math.sqrt(noise / pace) / NOISE, math.sqrt(drift * pace))
    if not np.isin(task.partners, task.window.sensors).any():
        return tuning
    periods = _load_periods(lqg, task, tuning)
    # Under a light weight the commands are tiny, and would stand for a load that hardly drifts.
    # Loads that differ from zone to zone then show least, so the usual one must be found sooner.
    slowest = _slowest_periods(lqg)
    wanted = min(periods, _BEHIND_THE_LOOP * slowest * min(max(pace * slowest / _LIGHT, 0.2), 1))
    if integral is not True:
        wanted = min(max(integral / period_s, wanted / _HASTE), _MOST_PERIODS)
    wanted *= _CALMER**calmer
    for _ in range(_MOST_TRIALS):
        if abs(math.log(slow := periods / wanted)) < _NEAR:
            break
        trial = replace(tuning, drift=tuning.drift * float(np.clip(slow**1.3, *_STRIDES)))
        found = _load_periods(lqg, task, trial)
        if slow > 1 and not found < periods / min(slow, 2) ** 0.2:  # the lags allow no more
            break
        tuning, periods = trial, found
    return tuning


def _load_periods(lqg: Lqg, task: Task, tuning: Tuning) -> float:
    return window_gains(lqg, replace(task, tuning=tuning)).load_periods()


def _slowest_periods(lqg: Lqg) -> float:
    """The time constant of the loop that knows the whole state."""
    plant, n = lqg.plant, len(lqg.X)
    factors = la.lu_factor(np.eye(n) - plant.A + plant.B @ lqg.F)
    return growth(lambda x: la.lu_solve(factors, x), n, 30)
