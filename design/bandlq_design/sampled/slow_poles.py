"""The radius of a loop whose slowest poles crowd at 1, as they do on a graded mesh.

Powers of the map M hardly tell those poles from the circle. The filter

    N = Mʲ (σ M − 1) (σ − M)⁻¹

does, for a σ just above 1. It keeps every pole on its side of the unit circle, and draws the slow
ones far inside.
"""

import math
from dataclasses import replace

import numpy as np

from bandlq_design.sampled.loop import PeriodMap
from bandlq_design.spectra.arnoldi import Map, ritz_values
from bandlq_design.spectra.spectral_radius import Effort, Radius, rough_radius
from bandlq_model.arrays import Floats

_POWERS = 8
_CLAIMED = 0.7  # of the distance from 1 that is found, this much is shown to be there
_SLOW_PRODUCTS, _FILTERED_PRODUCTS = 30, 200
_DAMPED, _MOST_CORRECTIONS = 0.87, 25


def slow_radius(period: PeriodMap, guess: float, effort: Effort) -> Radius:
    """`guess` is a radius that is too low. A sure result below 1 is accurate too."""
    radius = _slowest(period, max(abs(1 - guess), 1e-6))
    if radius >= 1:
        return Radius(radius, True)
    distance = 1 - radius
    # The integrator's error must not carry a fast pole over the circle.
    room = 1 + 4 * _POWERS * min(period.error, 0.02 * distance ** (1 / 3))
    circle = 1 - _CLAIMED * distance
    found = filtered_radius(period, circle, (1 - _CLAIMED) * distance, effort, room)
    inside = found.sure and found.value < 1
    return Radius(radius, inside, inside)


def filtered_radius(
    period: PeriodMap, circle: float, distance: float, effort: Effort, room: float = 1.0
) -> Radius:
    """Of M / circle, where the slowest pole lies about `distance` inside. The value is rough."""
    sigma = 1 + (distance / 4) ** (2 / 3)
    solve = _resolvent(period, sigma * circle)

    def filtered(x: Floats) -> Floats:
        x = room * ((sigma**2 - 1) * circle * solve(x) - sigma * x)
        for _ in range(_POWERS):
            x = period(x) / circle
        return x

    found = rough_radius(
        filtered, period.size, replace(effort, products=_FILTERED_PRODUCTS, crowd=0.0)
    )
    return Radius(found.value ** (1 / _POWERS), found.sure and math.isfinite(found.value))


def _slowest(period: PeriodMap, shift: float) -> float:
    """The largest of the poles near 1, by Arnoldi's method on resolvents ever nearer to it."""
    while True:
        *_, ritz = ritz_values(period.rough_resolvent(1 + shift), period.size, _SLOW_PRODUCTS)
        offsets = shift - 1 / ritz.values[abs(ritz.values) >= ritz.top / 4]
        if not 1e-15 < (nearest := abs(offsets).min()) < shift / 8:
            return float(abs(1 + offsets).max())
        shift = max(nearest, shift / 300)


def _resolvent(period: PeriodMap, z: float) -> Map:
    """(z − M)⁻¹, by correcting the rough one. It gives NaN if that fails."""
    rough, tolerance = period.rough_resolvent(z), max(period.error / 10, 1e-6)

    def solve(b: Floats) -> Floats:
        x = rough(b)
        for _ in range(_MOST_CORRECTIONS):
            change = _DAMPED * rough(b - z * x + period(x))
            x += change
            if (z - 1) * np.linalg.norm(change) <= tolerance * np.linalg.norm(b):
                return x
        return np.full(b.size, np.nan)

    return solve
