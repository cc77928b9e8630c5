"""How gently an observer with sums must start, so that a start within the limits stays on target.

Such an observer starts from the plant's true state, and so meets the whole way as a step. Its
gateways can take their first feedback off again, and let that fade with a time constant.
"""

import numpy as np

from bandlq_design.law import Law
from bandlq_design.sampled.period import SampledLoop, two_digits
from bandlq_design.settling.step import Step, stepper
from bandlq_model.arrays import Floats
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Limits

_HARMLESS = 0.75  # of a sensor's band
_OF_THE_PEAKS_TIME = 0.2, 0.4, 0.8
_TIME_CONSTANTS, _MOST_STEPS = 4, 400


def easing_seconds(
    plant: Plant, law: Law, sampling: SampledLoop, step: Step, limits: Limits
) -> float | None:
    """About the shortest that cures an overshoot. None if there is none, or no cure."""
    observer, period_s = law.observer, sampling.period_s
    assert observer
    start = observer.at(-step.x, -step.u)
    first = step.u - observer.F @ start
    if not step.x.any() or not ((limits.low < first) & (first < limits.high)).all():
        return None
    linear, advance = law.linear(period_s), stepper(plant, period_s)
    start = np.append(start, np.zeros(linear.A.shape[0] - start.size))
    steps = int(min(_TIME_CONSTANTS / sampling.decay + 1, _MOST_STEPS))
    beyond = np.sign(plant.C @ step.x) / step.band

    def overshoots(eased: Floats, fading: float) -> Floats:
        x, z, found = -step.x, start, np.zeros(steps)
        for k in range(steps):
            e = plant.C @ x
            x, z = advance(x, linear.C @ z + linear.D @ e + eased), linear.A @ z + linear.B @ e
            z[observer.commands] += eased
            found[k], eased = (beyond * e).max(), fading * eased
        return found

    plain = overshoots(0 * first, 0.0)
    if plain.max() <= _HARMLESS:
        return None
    for share in _OF_THE_PEAKS_TIME:
        time_s = two_digits(share * period_s * (int(plain.argmax()) + 1))
        if overshoots(step.u - first, np.exp(-period_s / time_s)).max() <= _HARMLESS:
            return time_s
    return None
