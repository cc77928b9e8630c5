"""How far the gain may be off, and how late the commands may be, before the loop is unstable."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bandlq_design.dense.problem import SMALL
from bandlq_design.kernels import threads_for
from bandlq_design.linalg.repeated_solve import LARGE
from bandlq_design.sampled.loop import Loop, PeriodMap
from bandlq_design.sampled.period import SampledLoop, longest_period
from bandlq_design.sampled.radius import CROWD, within_reach
from bandlq_design.sampled.search import GLANCE, Search
from bandlq_design.sampled.slow_poles import filtered_radius
from bandlq_design.spectra.spectral_radius import (
    DENSE_UP_TO,
    Effort,
    Radius,
    dense_radius,
    rough_radius,
)

_MOST_GAIN, _LEAST_GAIN = 64, 1 / 16
# Lower factors need no search, but a stable plant's margin is 0 only if it passes these. With less
# gain a mode that rings has less damping to spare, and an integrator can take what is left.
_LOW_GAINS, _LOWER_GAINS = (1 / 2, 1 / 4, _LEAST_GAIN), (1 / 64, 1 / 512, 1 / 4096)
_MOST_DELAY = 32  # automatic periods
_RINGING_QUEUE, _QUEUED_COMMANDS = 12, 600  # periods, and commands on a small plant
_OBSERVED_QUEUE = 3, 8  # periods, from large plants to small
_STAND_IN = 0.2  # over the square of the queue: how much too hopeful a longer period can be
_ROOM = 100  # the designed loop's distance from the circle, over the integrator's error
_DENSE_UP_TO, _OBSERVED_DENSE_UP_TO = 2500, 900  # rows
_OBSERVED_PRODUCTS = 1500
# A stiff structure's map is far from normal, and a rough Ritz value takes that for growth.
_BEYOND_DOUBT, _WITH_AN_OBSERVER = 1e-8, 0.02
_WORK = 2e7  # states × products, for one verdict on a loop that rings


@dataclass(frozen=True)
class Margins:
    """Values at which the sampled loop was found stable, and just beyond which it was not.

    The gains are factors on every command, with a period of delay. The delay runs from a sample to
    its command, at the designed gain. `open_ended` names the fields where the search ended without
    meeting instability, so that the true margin may be much wider.
    """

    least_gain: float
    most_gain: float
    delay_s: float
    open_ended: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "open_ended", tuple(self.open_ended))  # JSON gives a list


def find_margins(loop: Loop, sampling: SampledLoop, open_loop_stable: bool) -> Margins:
    """The margins of a loop that is stable with a period of delay."""
    plant, period_s = loop.plant, sampling.period_s
    products = int(np.clip(_WORK / plant.states, 1000, 20_000))
    dense_up_to = _DENSE_UP_TO
    if loop.law.observer:  # which damps a structure well, and doubles the rows
        products, dense_up_to = min(products, _OBSERVED_PRODUCTS), _OBSERVED_DENSE_UP_TO
    effort = Effort(miss=1e-3, accuracy=0.3, products=products)
    if plant.states + 2 * plant.actuators <= DENSE_UP_TO:
        search, queue, tolerance = Search(effort, 2**0.25, 1.005), _MOST_DELAY, 1e-5
    elif plant.states <= SMALL:
        search, queue, tolerance = Search(effort, 2, 1.045), 6, 5e-3
    else:
        ratio = 1.1 if plant.states <= LARGE else 1.15
        search, queue, tolerance = Search(effort, 2, ratio), 3, 1e-2
    # The integrator's error acts like a change of the gain, so each trial goes that much further.
    distance = 1 - sampling.delayed_radius

    def tried(stride: float, late: float, gain: float, effort: Effort) -> Radius:
        period = PeriodMap(loop, stride * period_s, late, tolerance, gain)
        if not (period.smooth or _ROOM * period.error < distance):
            period = PeriodMap(loop, stride * period_s, late, distance / _ROOM, gain)
        glance = effort is GLANCE
        if not period.smooth and period.size <= dense_up_to:
            effort = replace(effort, accuracy=_BEYOND_DOUBT)
        elif loop.law.observer:
            effort = replace(effort, accuracy=_WITH_AN_OBSERVER if period.smooth else 1e-4)
        if glance:  # nothing shows until the queue has turned over
            effort = replace(effort, products=effort.products + round(6 * (late - 1)))
            return rough_radius(period, period.size, effort)
        if period.smooth and stride * distance < CROWD / 4 and period.size > DENSE_UP_TO:
            return filtered_radius(period, 1.0, stride * distance, effort)
        found = rough_radius(period, period.size, within_reach(period, effort, dense_up_to))
        dense = not found.sure and period.size <= dense_up_to
        return dense_radius(period, period.size) if dense else found

    def with_gain(gain: float, effort: Effort) -> Radius:
        return tried(1.0, 1, gain * (1 + tolerance), effort)

    def fails_at(gain: float) -> bool:
        found = with_gain(gain, GLANCE)
        # A glance misses a faint growth among modes that ring, which a small plant can look for.
        suspect = found.value >= 1 or (loop.hold.turn_rate and plant.states <= SMALL)
        found = with_gain(gain, effort) if suspect and not found.sure else found
        return found.sure and found.value >= 1

    def with_less_gain(divisor: float, effort: Effort) -> Radius:
        return tried(1.0, 1, (1 - tolerance) / divisor, effort)

    # Holding a command delays it by half a period, so a longer period can stand in for part of a
    # delay. That fails for a mode that rings within that period.
    longest_stride = 1 / max(loop.hold.turn_rate * period_s, 1e-300)
    affordable = _QUEUED_COMMANDS // plant.actuators if plant.states <= SMALL else 0
    if loop.law.observer:  # whose matrices hold for one period only
        queue, longest_stride = int(np.clip(affordable, *_OBSERVED_QUEUE)), 1.0
    elif longest_stride < 4:
        queue, longest_stride = max(queue, _RINGING_QUEUE, min(affordable, _MOST_DELAY)), 1.0
    elif loop.hold.turn_rate:
        queue = max(queue, min(affordable, _MOST_DELAY))

    def with_delay(periods: float, effort: Effort) -> Radius:
        if periods <= queue:
            return tried(1.0, periods, 1 + tolerance, effort)
        stride = (periods + 0.5) / (queue + 0.5) * (1 + _STAND_IN / queue**2)
        found = tried(stride, queue, 1 + tolerance, effort)
        return Radius(found.value ** (1 / stride), found.sure)

    with threads_for(plant.states), np.errstate(all="ignore"):  # the slopes are an integrator's
        low_gains = _LOW_GAINS + (_LOWER_GAINS if loop.hold.turn_rate else ())
        if open_loop_stable and not any(map(fails_at, low_gains)):
            divisor, low_ends = math.inf, True
        else:
            divisor, low_ends = search.edge(with_less_gain, 1 / _LEAST_GAIN, lambda _: 0.05)
        gain, high_ends = search.edge(with_gain, _MOST_GAIN, lambda _: 0.5)
        most_periods = _MOST_DELAY * max(longest_period(loop) / period_s, 1)
        most_periods = min(most_periods, queue * longest_stride)
        periods, delay_ends = search.edge(with_delay, most_periods, lambda late: 0.3 / (late + 0.5))
    ends = {"least_gain": low_ends, "most_gain": high_ends, "delay_s": delay_ends}
    open_ended = tuple(name for name, ended in ends.items() if not ended)
    return Margins(1 / divisor, gain, periods * period_s, open_ended)
