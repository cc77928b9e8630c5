"""What the observer assumes of the sensors' noise and of the loads' drift."""

import math
from dataclasses import replace

import numpy as np

from bandlq_design.coarse.lqg import NOISE, Lqg
from bandlq_design.observer.gains import Task, Tuning, window_gains

# The variances of the noise and of the drift, in the loop's own time and on the scale of its own
# signals: without lags, and with lags of `_LONG_LAG` of that time or more.
_NOISE, _DRIFT, _LONG_LAG = (0.01, 0.3), (0.7, 8.0), 0.3
_MOST_DRIFT, _MOST_TRIALS, _NEAR = 10.0, 8, 0.03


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
    tuning = Tuning(period_s, math.sqrt(noise / pace) / NOISE, math.sqrt(drift * pace) / 3**calmer)
    most = _MOST_DRIFT * tuning.drift / 3**calmer
    for _ in range(0 if integral is True else _MOST_TRIALS):
        slow = window_gains(lqg, replace(task, tuning=tuning)).load_periods() * period_s / integral
        if abs(math.log(slow)) < _NEAR or (slow > 1 and tuning.drift == most):
            break
        tuning = replace(tuning, drift=min(tuning.drift * slow**1.4, most))
    return tuning
