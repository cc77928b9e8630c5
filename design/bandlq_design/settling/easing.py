"""How gently an observer with sums must start, so that it stays on target.

Such an observer starts from the plant's true state, and so meets the whole way as a step. Its
gateways can take their first feedback off again, and let that fade with a time constant.
While a limit cuts the command, it fades only as fast as the plant advances.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from bandlq_design.law import Law
from bandlq_design.sampled.period import SampledLoop, two_digits
from bandlq_design.settling.step import Step, quick_integrator
from bandlq_model.plant.integrator import may_ring
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import Limits

# Of a sensor's band. A move that reaches the limits is a long one, so less of it is harmless.
_HARMLESS, _HARMLESS_AT_LIMITS = 0.75, 0.125
_OF_THE_PEAKS_TIME = np.geomspace(0.8, 0.005, 127)
_TIME_CONSTANTS, _MOST_STEPS, _MOST_AT_LIMITS = 4, 400, 1000


@dataclass(frozen=True)
class _Run:
    overshoot: float  # in bands
    peak_s: float
    limited: bool


def easing_seconds(
    plant: Plant, law: Law, sampling: SampledLoop, step: Step, limits: Limits
) -> float | None:
    """About the shortest that cures an overshoot. None if there is none, or no cure."""
    observer, period_s = law.observer, sampling.period_s
    assert observer
    if not step.x.any():
        return None
    linear, start = law.linear(period_s), observer.at(-step.x, -step.u)
    advance = quick_integrator(plant, period_s, may_ring(plant, period_s)).advance
    sums, low, high = linear.A.shape[0] - start.size, limits.low - step.u, limits.high - step.u
    steps = int(min(_TIME_CONSTANTS / sampling.decay + 1, _MOST_STEPS))
    beyond = np.sign(plant.C @ step.x) / step.band

    def run(time_s: float | None) -> _Run:
        x, z, found, at_limits = -step.x, np.append(start, np.zeros(sums)), list[float](), 0
        eased = observer.F @ start * bool(time_s)
        while len(found) < steps + min(at_limits, _MOST_AT_LIMITS):
            e = plant.C @ x
            plain = linear.C @ z + linear.D @ e
            u = np.clip(wanted := plain + eased, low, high)
            x, z = advance(x, u), linear.A @ z + linear.B @ e
            z[observer.commands] += u - plain
            found.append((beyond * e).max())
            at_limits += bool(((u != wanted) & (u != 0)).any())
            left = math.exp(-period_s / (time_s or math.inf)) * (eased + u - wanted)
            eased = np.clip(left, np.minimum(eased, 0), np.maximum(eased, 0))
        return _Run(max(found), period_s * (int(np.argmax(found)) + 1), at_limits > 0)

    plain = run(None)
    harmless = _HARMLESS_AT_LIMITS if plain.limited else _HARMLESS
    if plain.overshoot <= harmless:
        return None
    times_s = [two_digits(share * plain.peak_s) for share in _OF_THE_PEAKS_TIME]
    cures = bisect_left(times_s, True, key=lambda time_s: not run(time_s).overshoot <= harmless)
    return times_s[cures - 1] if cures else None
