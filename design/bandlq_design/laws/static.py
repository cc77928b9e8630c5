"""The static law: the best of several output gains, its period, and its integral action."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.stability import Stability, check_stability
from bandlq_design.coarse.model import CoarseModels
from bandlq_design.coarse.yardstick import Effort, Gap, Yardstick, measurable
from bandlq_design.integral.gain import IntegralAction, integral_action
from bandlq_design.integral.partners import partners
from bandlq_design.law import Law
from bandlq_design.output_gain.on_its_loop import Rated, fitted_gain, per_zone_gain, suits
from bandlq_design.output_gain.stiffness import Timed, timed_loop
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.period import foreseen_period, radii
from bandlq_design.sparsity.masks import on_mask, union
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant
from bandlq_model.problem.problem import Problem

# A structure's modes reach across it, so that windows tell little of a loop that hardly damps them.
_EFFORT, _EFFORT_IF_IT_RINGS = Effort(420, 300, 3), Effort(700, 400, 3)
_CELLS, _EXACT_UP_TO, _ENOUGH_ZONES = 4, 300, 80
_SOFTENINGS = 0.5 ** np.arange(1, 7)
_WORTHWHILE = 5e-4


@dataclass(frozen=True, eq=False)
class Static:
    """A checked gain without sums. `yardstick` and the gaps are None if they could not be had."""

    timed: Timed
    yardstick: Yardstick | None = None
    gap: Gap | None = None
    per_zone: Gap | None = None

    @property
    def K(self) -> sp.csr_array:
        return self.timed.loop.K


def best_static(
    models: CoarseModels, K: sp.csr_array, stability: Stability, problem: Problem, neighbours: int
) -> Static:
    """K, or a better gain if one is found. Raises DesignError unless its sampled loop is stable."""
    plant, free = models.natural.plant, problem.max_gap is None
    own = cache(partial(timed_loop, plant, K, stability, problem.period, may_soften=free))
    if not (free and suits(models)):
        return rated(models, own())
    # A rival mostly wins, so the check of K waits until it is needed.
    period_s = problem.period or foreseen_period(Loop(plant, K)) or own().sampling.period_s
    rating = _rating(models, K, period_s)
    for rival in _rivals(models, K, rating, neighbours):
        if timed := _checked(plant, rival.K, period_s):
            return rating.of(timed, rival.gap)
    if own().sampling.period_s == period_s:
        return rating.of(own(), rating.gap)
    return rated(models, own())


def rated(models: CoarseModels, timed: Timed) -> Static:
    rating = _rating(models, timed.loop.K, timed.sampling.period_s)
    return rating.of(timed, rating.gap)


def any_stable(plant: Plant, K: sp.csr_array, period_s: float, stable_alone: bool) -> Timed:
    """K, or as much of it as is stable at that period. It stands by beside an observer."""
    for share in (1.0, *_SOFTENINGS, *([0.0] if stable_alone else [])):
        if (stability := check_stability(plant, share * K @ plant.C)).stable:
            with suppress(DesignError):
                return replace(timed_loop(plant, share * K, stability, period_s, True), notes=())
    raise DesignError(
        f"At a period of {period_s:g} s no static gain is stable, and every design keeps one. "
        'Use period = "auto".'
    )


def with_sums(
    models: CoarseModels, static: Static, wanted: bool | float
) -> tuple[IntegralAction, Gap | None]:
    natural, wanted_s = models.natural, None if wanted is True else wanted
    action = integral_action(
        natural.plant, natural.weights.Q, static.K, static.timed.sampling, wanted_s
    )
    if static.yardstick:
        with measurable():
            return action, static.yardstick.gap(Law(static.K, action.Ki), partners(action.Ki))
    return action, None


@dataclass(frozen=True, eq=False)
class _Rating:
    yardstick: Yardstick | None = None
    gap: Gap | None = None
    per_zone: Rated | None = None

    def of(self, timed: Timed, gap: Gap | None) -> Static:
        return Static(timed, self.yardstick, gap, self.per_zone.gap if self.per_zone else None)


def _rating(models: CoarseModels, K: sp.csr_array, period_s: float) -> _Rating:
    rating, rings = _Rating(), models.body.rings
    effort = _EFFORT_IF_IT_RINGS if rings else _EFFORT
    with measurable():
        windows = models.for_measuring(_CELLS, effort.whole if rings else _EXACT_UP_TO)
        if not rings:
            enough = _ENOUGH_ZONES * windows.means.zones.size // windows.zones.count
            effort = replace(effort, window=min(effort.window, enough))
        yardstick = Yardstick(windows, period_s, effort)
        rating = _Rating(yardstick, yardstick.gap(Law(K)))
        if suits(models):
            rating = replace(rating, per_zone=per_zone_gain(models, yardstick, K))
    return rating


def _rivals(models: CoarseModels, K: sp.csr_array, rating: _Rating, neighbours: int) -> list[Rated]:
    """Those that are better than K, the best first."""
    if not (rating.yardstick and (gap := rating.gap)):
        return []
    rivals, per_zone = list[Rated | None](), rating.per_zone
    with measurable():
        rivals.append(fitted_gain(models, rating.yardstick, Rated(K, gap)))
    if per_zone and np.diff((pattern := union(K, per_zone.K)).indptr).max() <= neighbours:
        rivals.append(Rated(on_mask(per_zone.K, pattern), per_zone.gap))
    better = (each for each in rivals if each and each.gap.value < gap.value - _WORTHWHILE)
    return sorted(better, key=lambda each: each.gap.value)


def _checked(plant: Plant, K: sp.csr_array, period_s: float) -> Timed | None:
    stability, loop = check_stability(plant, K @ plant.C), Loop(plant, K)
    if stability.stable and (sampling := radii(loop, period_s)).stable:
        return Timed(loop, stability, sampling)
    return None
