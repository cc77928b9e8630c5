"""The spectral radius of a sampled loop, with an error that is small beside its distance from 1."""

import math
from dataclasses import replace

from bandlq_design.sampled.loop import Loop, PeriodMap
from bandlq_design.sampled.slow_poles import slow_radius
from bandlq_design.spectra.arpack import outermost_eigenvalue
from bandlq_design.spectra.spectral_radius import (
    Effort,
    Radius,
    dense_radius,
    rough_radius,
    spectral_radius,
)

CROWD = 4e-3  # a radius this near to 1 is left to the filter for slow poles
DENSE_UP_TO = 4500  # rows
_THOROUGH = Effort(miss=1e-6, accuracy=0.02, products=20_000)
_FINE_UP_TO = 3000  # states
_QUICK_PRODUCTS = 200
_COARSE, _FINE, _FINEST = 1e-3, 1e-5, 1e-11  # the integrator's tolerances
_ROOM = 20  # the distance from 1, over the integrator's error


def radius(loop: Loop, period_s: float, late: float, gain: float = 1.0) -> float:
    """Infinite unless it is known on which side of 1 it lies, and NaN if the map overflows."""
    tolerance = _COARSE / 10 if loop.plant.states <= _FINE_UP_TO else _COARSE
    while True:
        period = PeriodMap(loop, period_s, late, tolerance, gain)
        if not period.error < 0.1:
            return math.inf if period.error <= 2 else math.nan
        found = _radius(period, CROWD if period.smooth else 0.0)
        if found.crowded:
            fine = PeriodMap(loop, period_s, late, _FINE, gain)
            slow = slow_radius(fine, found.value, _THOROUGH)
            if slow.sure:
                return slow.value
            found = _radius(period, 0.0)
        if not found.sure:
            return math.inf
        if math.isinf(found.value):
            return math.nan
        distance = abs(1 - found.value)
        if _ROOM * period.error < distance:
            return found.value
        if tolerance == _FINEST or not _FINEST < period.error <= tolerance:  # it can do no better
            return math.inf
        tolerance = max(min(distance / (2 * _ROOM), tolerance / 10), _FINEST)


def is_stable(loop: Loop, period_s: float, late: float, gain: float = 1.0) -> bool:
    """As sure as `radius`, but it need not part the slowest poles from each other."""
    period = PeriodMap(loop, period_s, late, _COARSE / 10, gain)
    if period.smooth and period.error < _COARSE:
        effort = replace(_THOROUGH, room=_ROOM * period.error, products=_QUICK_PRODUCTS)
        found = rough_radius(period, period.size, effort)
        if found.sure and found.value < 1 - effort.room:
            return True
    return radius(loop, period_s, late, gain) < 1


def within_reach(period: PeriodMap, effort: Effort, dense_up_to: int) -> Effort:
    """No more products than all the eigenvalues are worth, where those can be had."""
    if period.size > dense_up_to:
        return effort
    return replace(effort, products=min(effort.products, max(period.size // 3, 120)))


def _radius(period: PeriodMap, crowd: float) -> Radius:
    effort = within_reach(
        period, replace(_THOROUGH, room=2 * period.error, crowd=crowd), DENSE_UP_TO
    )
    found = spectral_radius(period, period.size, effort)
    if found.accurate or found.crowded:
        return found
    if period.size <= DENSE_UP_TO:
        return dense_radius(period, period.size)
    if found.sure:
        return found
    # With restarts, ARPACK can part slow poles that lie still nearer to the circle.
    largest = outermost_eigenvalue(period, period.size, 1e-9)
    sure = largest is not None and abs(abs(largest) - 1) > 3e-9
    return Radius(abs(largest or 0.0), sure)
