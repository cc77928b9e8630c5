"""How the readings follow a set point: when they reach it, how far they pass it, when they stay."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bandlq.performance.channels import Channels, Worst
from bandlq.performance.units import TEMPERATURES, difference_unit
from bandlq_model.arrays import Floats

_BAND_SHARE = 0.02
_BAND_K, _SMALL_MOVE_K = 1.0, 20.0  # a smaller move gets a band in proportion
_ROUNDING = 1e-9  # of a move
_NO_MOVE = 1e-6  # of the set point: the steady state itself is found no closer
_STAYED = 0.05  # of a move's time. A shorter stay in the band may be a swing on its way through.
_LARGE_SHARE, _LARGE_K = 0.15, 5.0  # of an overshoot


@dataclass(frozen=True, eq=False)
class Aim:
    """The set point that is in force from the step `start`, and the steady state nearest it."""

    start: int
    setpoint: Floats
    y_ss: Floats


@dataclass(frozen=True)
class Move:
    """The answer to one set point. `reached` and `settled` count seconds from `start_s`."""

    start_s: float
    duration_s: float
    against: str  # "set point", or "steady state" where the set point is out of reach
    bands: dict[str, float]  # by unit
    size: Worst | None  # None for a hold, in which no sensor has anywhere to go
    reached: Worst | None  # None if some sensor never did
    settled: Worst | None
    overshoot: Worst | None  # None for a hold
    overshoot_share: float | None  # of the largest move in that unit
    large_overshoot: bool
    largest_error: Worst
    final_error: Worst


def moves(t: Floats, y: Floats, aims: Sequence[Aim], sensors: Channels) -> list[Move]:
    """One for each aim. They must start at rising steps of the trace, the first at step 0."""
    found, direction = [], np.zeros(y.shape[1])
    earlier = np.full((2, y.shape[1]), np.nan)
    before = last_goal = earlier[0]
    for aim, span in zip(aims, pairwise([*(aim.start for aim in aims), t.size]), strict=True):
        times, rows, same = t[slice(*span)], y[slice(*span)], aim.setpoint == before
        goal, band, size = goal_of(aim, rows, sensors, np.where(same, earlier, np.nan))
        way = goal - rows[0]
        # A sensor whose goal stays is still on its earlier move, even while it is beyond it.
        stays = same & (abs(goal - last_goal) <= band)
        direction = np.where(stays, direction, np.sign(way) * ((abs(way) > band) & (size > 0)))
        against = "set point" if goal is aim.setpoint else "steady state"
        found.append(_move(times, rows, goal, band, size, direction, against, sensors))
        before, last_goal, earlier = aim.setpoint, goal, np.array([band, size])
    return found


def goal_of(
    aim: Aim, y: Floats, sensors: Channels, kept: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """What the rows y are judged against, and each sensor's band and the largest move in its unit.

    That is the set point, unless the steady state misses it by over half the band. `kept` has the
    bands and the moves so far, and NaN for each sensor whose set point is new.
    """
    band, size = _bands(aim.setpoint, y, sensors, kept)
    if (abs(aim.y_ss - aim.setpoint) <= band / 2).all():
        return aim.setpoint, band, size
    return aim.y_ss, *_bands(aim.y_ss, y, sensors, kept)


def _bands(
    goal: Floats, y: Floats, sensors: Channels, kept: Floats | None
) -> tuple[Floats, Floats]:
    band, size, strayed = np.empty(goal.size), np.empty(goal.size), _strayed(y, goal)
    for unit, which in sensors.by_unit().items():
        if kept is not None and not np.isnan(kept[:, which]).any():
            band[which], size[which] = kept[:, which]
            continue
        move, most = abs(goal - y[0])[which].max(), strayed[which].max()
        nothing = _NO_MOVE * abs(goal[which]).max()
        hold = move <= nothing
        width = max(_BAND_SHARE * most, 2 * nothing) if hold else _BAND_SHARE * move
        if unit in TEMPERATURES:
            width = _BAND_K if hold else _BAND_K * min(move / _SMALL_MOVE_K, 1)
        band[which], size[which] = float(f"{width:.2g}"), 0 if hold else move
    return band, size


def _strayed(y: Floats, goal: Floats) -> Floats:
    return np.maximum(y.max(axis=0) - goal, goal - y.min(axis=0))


def _move(
    t: Floats,
    y: Floats,
    goal: Floats,
    band: Floats,
    size: Floats,
    direction: Floats,
    against: str,
    sensors: Channels,
) -> Move:
    def worst(values: Floats) -> Worst:
        """Channels of different units are compared by their bands."""
        at = np.argmax(values / np.where(band > 0, band, 1))
        return sensors.worst(at, values[at])

    def slowest(steps: Floats) -> Worst:
        return sensors.worst(at := steps.argmax(), t[steps[at]] - t[0], "s")

    above, below = y > goal + band, y < goal - band
    short = np.where(above[0], above, below)
    outside = above | below
    entered = np.where(outside.any(axis=0), t.size - outside[::-1].argmax(axis=0), 0)
    stayed = entered.max() <= (1 - _STAYED) * (t.size - 1)
    overshoot, share, large = None, None, False
    if direction.any():
        beyond = np.where(direction > 0, y.max(axis=0) - goal, goal - y.min(axis=0))
        beyond = np.where(beyond > _ROUNDING * size, beyond, 0) * abs(direction)
        overshoot = worst(beyond)
        if move := float(size[overshoot.index]):
            share = overshoot.value / move
        hot = overshoot.unit == "K" and overshoot.value > _LARGE_K
        large = hot or (share or 0) > _LARGE_SHARE
    return Move(
        start_s=float(t[0]),
        duration_s=float(t[-1] - t[0]),
        against=against,
        bands={difference_unit(unit): float(band[at[0]]) for unit, at in sensors.by_unit().items()},
        size=worst(abs(goal - y[0]) * (size > 0)) if size.any() else None,
        reached=None if short.all(axis=0).any() else slowest(short.argmin(axis=0)),
        settled=slowest(entered) if stayed else None,
        overshoot=overshoot,
        overshoot_share=share,
        large_overshoot=large,
        largest_error=worst(_strayed(y, goal)),
        final_error=worst(abs(y[-1] - goal)),
    )
