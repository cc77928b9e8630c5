"""Choose the period, and check the loop as it runs: sampled, with the input held."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import threads_for
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.radius import is_stable, radius
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.lags import lag_states
from bandlq_model.plant.plant import Plant

# One integrator with a period of delay turns unstable at rate × period = 1.
_RATE_TIMES_PERIOD = 0.5
# A lag matters from this share of the period that the rate alone allows, and is then sampled twice.
_NEGLIGIBLE_LAG, _OF_A_LAG = 1 / 20, 0.5
_MOST_HALVINGS, _MOST_UNDECIDED = 30, 2
_SPARE_DELAY = 1.5  # periods
_SPARE_GAIN, _HALVINGS_FOR_GAIN = 1.4, 2
# A mode that rings within a period can be stable by the luck of its phase, but not at all of these.
_PARTS_OF_A_PERIOD = (0.618, 0.382, 0.146)


@dataclass(frozen=True)
class SampledLoop:
    """The spectral radius of one period, with the command on time and a whole period late.

    A radius is infinite where it could not be computed.
    """

    period_s: float
    radius: float
    delayed_radius: float

    @property
    def stable(self) -> bool:
        return max(self.radius, self.delayed_radius) < 1

    @property
    def decay(self) -> float:
        """The slowest error falls like exp(−decay · periods), with commands on time."""
        return -math.log(max(self.radius, 0.01))


def choose_period(
    loop: Loop, period_s: float | None, most_halvings: int = _MOST_HALVINGS
) -> SampledLoop:
    """The loop at `period_s`, or without one at a period that suits K. Raises unless stable."""
    if period_s is not None:
        given = radii(loop, period_s)
        if given.stable:
            return given
        raise DesignError(
            f"At a period of {period_s:g} s {instability(given)}. "
            f'Use period = "auto", which gives {choose_period(loop, None).period_s:g} s.'
        )
    with threads_for(loop.plant.states), np.errstate(all="ignore"):
        longest_s, halvings, undecided, fallback = longest_period(loop), 0, 0, None
        while halvings <= most_halvings and undecided < _MOST_UNDECIDED:
            period_s = two_digits(longest_s / 2**halvings)
            on_time = radius(loop, period_s, 0)
            worst = radius(loop, period_s, 1) if on_time < 1 else on_time
            tried = SampledLoop(period_s, _known(on_time), _known(worst))
            if tried.stable:
                fallback = fallback or tried
                if not halvings and _is_plain(loop):
                    return tried
                worst = _at_other_delays(loop, period_s)
                if worst < 1:
                    return _with_spare_gain(loop, tried)
            undecided += math.isinf(worst)  # a shorter period only crowds the poles further
            halvings += 4 if math.isnan(worst) else 1
    if fallback:
        return fallback
    raise DesignError(f"Even at a period of {tried.period_s:g} s {instability(tried)}. Raise R.")


def foreseen_period(loop: Loop) -> float | None:
    """The automatic period if the loop is stable at it, where that is known without a check."""
    with threads_for(loop.plant.states), np.errstate(all="ignore"):
        return two_digits(longest_period(loop)) if _is_plain(loop) else None


def longest_period(loop: Loop) -> float:
    return within_lags(loop.plant, period_for_rate(loop))


def within_lags(plant: Plant, allowed_s: float) -> float:
    """That period, but at most half of each lag that matters."""
    lags_s = _lags(plant)
    shortest_s = lags_s[lags_s >= _NEGLIGIBLE_LAG * allowed_s].min(initial=math.inf)
    return min(allowed_s, _OF_A_LAG * float(shortest_s))


def period_for_rate(loop: Loop) -> float:
    return _RATE_TIMES_PERIOD / loop.rate


def sampled_loop(
    plant: Plant, K: sp.csr_array, period_s: float, Ki: sp.csr_array | None = None
) -> SampledLoop:
    """Of a natural plant and its gains."""
    return radii(Loop(plant, K, Ki), period_s)


def instability(loop: SampledLoop) -> str:
    """What is wrong with a loop that is not stable, as a clause."""
    late = loop.radius < 1
    worst = loop.delayed_radius if late else loop.radius
    when = " when commands come a period late" if late else ""
    if math.isinf(worst):
        return f"the sampled loop could not be shown to be stable{when}"
    digits = max(4, 2 - math.floor(math.log10(max(worst - 1, 1e-14))))
    return f"the sampled loop is unstable{when}: errors grow {worst:.{digits}g} times each period"


def _is_plain(loop: Loop) -> bool:
    """The rule leaves room by itself where a diffusive plant answers like an integrator."""
    return not loop.hold.turn_rate and loop.rate == loop.feedback_rate


def _lags(plant: Plant) -> Floats:
    """The time constants of the actuators and the sensors that lag."""
    before, after = lag_states(plant.E, plant.A)
    lagging = before * abs(plant.B).sum(axis=1) + after * abs(plant.C).sum(axis=0) > 0
    return np.asarray(-plant.E.diagonal()[lagging] / plant.A.diagonal()[lagging])


def radii(loop: Loop, period_s: float) -> SampledLoop:
    with threads_for(loop.plant.states), np.errstate(all="ignore"):
        return SampledLoop(period_s, *(_known(radius(loop, period_s, late)) for late in (0, 1)))


def _with_spare_gain(loop: Loop, first: SampledLoop) -> SampledLoop:
    """At that period, or at a somewhat shorter one if only that has a gain margin."""
    if is_stable(loop, first.period_s, 1, _SPARE_GAIN):
        return first
    for halvings in range(1, _HALVINGS_FOR_GAIN + 1):
        period_s = two_digits(first.period_s / 2**halvings)
        if is_stable(loop, period_s, 1, _SPARE_GAIN):
            tried = radii(loop, period_s)
            if tried.stable and _at_other_delays(loop, period_s) < 1:
                return tried
    return first


def _at_other_delays(loop: Loop, period_s: float) -> float:
    """A radius that is below 1 only if the loop is not stable by luck, or only just."""
    parts = _PARTS_OF_A_PERIOD if loop.hold.turn_rate * period_s > 1 else ()
    found = (radius(loop, period_s, late) for late in (_SPARE_DELAY, *parts))
    return next((each for each in found if not each < 1), 0.0)


def _known(value: float) -> float:
    return math.inf if math.isnan(value) else value


def two_digits(value: float) -> float:
    """`value` rounded down to two significant digits."""
    value *= 1 + 1e-9  # or rounding errors would decide whether 0.5 gives 0.5 or 0.49
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit) * unit:.2g}")
