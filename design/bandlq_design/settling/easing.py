"""How gently an observer with sums must start, so that it stays on target.

Such an observer starts from the plant's true state, and so meets the whole way as a step. Its
gateways can take their first feedback off again, and let that fade with a time constant.
"""

from bisect import bisect_left
from functools import cache
from itertools import islice

import numpy as np

from bandlq_design.law import Law
from bandlq_design.sampled.period import SampledLoop, two_digits
from bandlq_design.settling.step import Response, Step
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Limits

# Of a sensor's band. Only a very slow start would take the last of a structure's ringing away.
_HARMLESS, _HARMLESS_IF_IT_RINGS = 0.125, 0.75
_OF_THE_PEAKS_TIME = np.geomspace(0.8, 0.005, 127)
_TIME_CONSTANTS, _MOST_AFTER_ARRIVAL, _MOST_STEPS = 4, 300, 1400


def easing_seconds(
    plant: Plant, law: Law, sampling: SampledLoop, step: Step, limits: Limits
) -> float | None:
    """About the shortest that cures an overshoot. None if there is none, or no cure."""
    if not step.x.any():
        return None
    response = Response(plant, law, sampling.period_s, step)
    after_arrival = int(min(_TIME_CONSTANTS / sampling.decay + 1, _MOST_AFTER_ARRIVAL))
    beyond = np.sign(plant.C @ step.x) / step.band

    @cache
    def peak(time_s: float | None) -> tuple[float, float]:
        """The overshoot in bands, and its time."""
        highest, arrived = [], 0
        for e in islice(response.errors(time_s, limits), _MOST_STEPS):
            highest.append((beyond * e).max())
            arrived += (beyond * e).min() > -1
            if arrived > after_arrival:
                break
        return max(highest), sampling.period_s * (int(np.argmax(highest)) + 1)

    harmless = _HARMLESS_IF_IT_RINGS if response.rings else _HARMLESS
    overshoot, peak_s = peak(None)
    if overshoot <= harmless:
        return None
    times_s = [two_digits(share * peak_s) for share in _OF_THE_PEAKS_TIME]
    cures = bisect_left(times_s, True, key=lambda time_s: not peak(time_s)[0] <= harmless)
    return times_s[cures - 1] if cures else None
