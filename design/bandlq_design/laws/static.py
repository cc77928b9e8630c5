"""The static law: the best of several output gains, its period, and its integral action."""

from contextlib import suppress
from dataclasses import dataclass, replace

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
from bandlq_design.sampled.period import sampled_loop
from bandlq_design.sparsity.masks import on_mask, union
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant

# A structure's modes reach across it, so that windows tell little of a loop that hardly damps them.
_EFFORT, _EFFORT_IF_IT_RINGS = Effort(420, 300, 3), Effort(700, 400, 3)
_CELLS, _EXACT_UP_TO = 4, 300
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


def rated(models: CoarseModels, timed: Timed, may_change: bool, neighbours: int) -> Static:
    """With its gap to the best, and replaced by a better gain if one is found and allowed."""
    static, K = Static(timed), timed.loop.K
    effort = _EFFORT_IF_IT_RINGS if models.body.twin.nnz else _EFFORT
    with measurable():
        exact_up_to = effort.whole if models.body.twin.nnz else _EXACT_UP_TO
        windows = models.for_measuring(_CELLS, exact_up_to)
        yardstick = Yardstick(windows, timed.sampling.period_s, effort)
        static = Static(timed, yardstick, gap := yardstick.gap(Law(K)))
        if not suits(models):
            return static
        per_zone = per_zone_gain(models, yardstick, K)
        static = replace(static, per_zone=per_zone.gap if per_zone else None)
        if not may_change:
            return static
        rivals = [fitted_gain(models, yardstick, Rated(K, gap))]
        if per_zone and np.diff((pattern := union(K, per_zone.K)).indptr).max() <= neighbours:
            rivals.append(Rated(on_mask(per_zone.K, pattern), per_zone.gap))
        for rival in sorted(filter(None, rivals), key=lambda each: each.gap.value):
            better = rival.gap.value < gap.value - _WORTHWHILE
            if better and (checked := _checked(models.natural.plant, rival.K, timed)):
                return replace(static, timed=checked, gap=rival.gap)
    return static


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


def _checked(plant: Plant, K: sp.csr_array, earlier: Timed) -> Timed | None:
    stability: Stability = check_stability(plant, K @ plant.C)
    if stability.stable and (sampling := sampled_loop(plant, K, earlier.sampling.period_s)).stable:
        return Timed(Loop(plant, K), stability, sampling)
    return None
