"""What the actuators do: their room to their limits, their time at them, and their energy."""

from dataclasses import dataclass

import numpy as np

from bandlq.performance.channels import Channels, Worst
from bandlq.performance.units import WATTS
from bandlq_model.arrays import Floats
from bandlq_model.plant.weights import Limits

_ROUNDING = 1e-6  # a limit that travels as a float32 comes back this far off, relatively


@dataclass(frozen=True)
class AtLimit:
    """The time with any actuator at a limit, and the actuator that was longest at each."""

    any_s: float
    high: Worst | None
    low: Worst | None


@dataclass(frozen=True)
class Energy:
    total_j: float
    most: Worst
    cooling_j: float  # the part of the total that was taken out


def shares_of_limit(u: Floats, limits: Limits) -> Floats:
    """Each command over the limit on its own side of zero. NaN where there is none."""
    limit = limit_ahead(u, limits)
    return np.divide(u, limit, out=np.full(u.size, np.nan), where=np.isfinite(limit) & (limit != 0))


def limit_ahead(u: Floats, limits: Limits) -> Floats:
    """The limit that each command would meet if it grew in size."""
    return np.where((u < 0) | (limits.high <= 0), limits.low, limits.high)


def seconds_at_limits(u: Floats, limits: Limits, period_s: float) -> tuple[Floats, Floats, float]:
    """For each actuator at its high limit and at its low one, and with any at either."""
    low, high = np.nan_to_num([limits.low, limits.high], posinf=0, neginf=0)
    at_high = u >= limits.high - _ROUNDING * abs(high)
    at_low = u <= limits.low + _ROUNDING * abs(low)
    any_s = period_s * int((at_high | at_low).any(axis=1).sum())
    return period_s * at_high.sum(axis=0), period_s * at_low.sum(axis=0), any_s


def at_limit(u: Floats, limits: Limits, period_s: float, actuators: Channels) -> AtLimit | None:
    """None if nothing has a limit."""
    if not np.isfinite([limits.low, limits.high]).any():
        return None
    *sides, any_s = seconds_at_limits(u, limits, period_s)
    longest = (actuators.worst(s.argmax(), s.max(), "s") if s.any() else None for s in sides)
    return AtLimit(any_s, *longest)


def joules(u: Floats, period_s: float, actuators: Channels) -> Floats:
    """∫ |u| dt for each actuator, or NaN where its command is no power."""
    watts = np.array([WATTS.get(unit, np.nan) for unit in actuators.units])
    return period_s * watts * abs(u).sum(axis=0)


def energy(u: Floats, period_s: float, actuators: Channels) -> Energy | None:
    """Of the actuators whose commands are a power. None if there are none."""
    each = joules(u, period_s, actuators)
    if np.isnan(each).all():
        return None
    most = actuators.worst(np.nanargmax(each), np.nanmax(each), "J")
    cooling = np.nansum(joules(np.minimum(u, 0), period_s, actuators))
    return Energy(float(np.nansum(each)), most, float(cooling))
