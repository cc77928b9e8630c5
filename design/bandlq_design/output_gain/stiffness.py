"""The period for K, with less stiffness in K where that is the better cure for an unstable loop.

Feedback of displacements stiffens a structure, and any delay turns that into negative damping. The
fit of K knows no delay, and so can ask for a stiffness that only an absurd period would allow.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.stability import Stability, check_stability
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.period import SampledLoop, choose_period, longest_period, sampled_loop
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import displacement_pairs, is_second_order

_HALVINGS = 3  # of the automatic period, which are worth the whole stiffness
_STEP, _MOST_STEPS = 4.0, 10


@dataclass(frozen=True, eq=False)
class Timed:
    """A loop and its checks. The `notes` say if its gain is not the fitted one."""

    loop: Loop
    stability: Stability
    sampling: SampledLoop
    notes: tuple[str, ...] = ()


def timed_loop(
    plant: Plant, K: sp.csr_array, stability: Stability, period_s: float | None, may_soften: bool
) -> Timed:
    """Raises DesignError unless the sampled loop is stable."""
    loop, others = Loop(plant, K), np.ones(plant.states)
    others[displacement_pairs(plant.E, plant.A)[0]] = 0
    stiffens = abs(plant.C) @ others == 0
    if not (may_soften and is_second_order(plant) and stiffens[K.indices].any()):
        return Timed(loop, stability, choose_period(loop, period_s))
    if period_s is None:
        with suppress(DesignError):
            return Timed(loop, stability, choose_period(loop, None, _HALVINGS))
    elif (given := sampled_loop(plant, K, period_s)).stable:
        return Timed(loop, stability, given)

    def with_share(steps: int) -> sp.csr_array:
        shares = sp.diags_array(np.where(stiffens, _STEP**-steps, 1.0))
        return sp.csr_array(K @ shares).sorted_indices()

    trial_s = period_s or longest_period(loop) / 2**_HALVINGS
    low, high = 0, _MOST_STEPS
    if sampled_loop(plant, with_share(high), trial_s).stable:
        while high - low > 1:
            middle = (low + high) // 2
            stable = sampled_loop(plant, with_share(middle), trial_s).stable
            low, high = (low, middle) if stable else (middle, high)
        soft = Loop(plant, with_share(high + 1))  # one step more, for a margin
        if (verdict := check_stability(plant, soft.K @ plant.C)).stable:
            note = (
                f"The gain on displacements was cut to 1/{_STEP ** (high + 1):.0f}, since more "
                "would need a shorter period."
            )
            with suppress(DesignError):
                return Timed(soft, verdict, choose_period(soft, period_s), (note,))
    return Timed(loop, stability, choose_period(loop, period_s))
