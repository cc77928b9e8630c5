"""The sums under an observer, where each estimates the load beside its actuator."""

import numpy as np

from bandlq_controller.config.law import ABSURD, Law
from bandlq_controller.core.observer import Observer
from bandlq_controller.core.program.targets import Targets
from bandlq_controller.core.sums.integrators import Integrators
from bandlq_controller.frames import Floats, Mask

_HEAVIEST = 3.0  # times the actuator's reach. More is no load, but a reading that is wrong.
QUICKEST = 0.2  # of the way to its neighbours, that a blind sum goes in a period
HASTE = 4.0  # how much sooner it follows them towards less power


class Loads(Integrators):
    """The model is fed the command that was applied, so these sums need no anti-windup.

    A sum whose partner is gone is *blind*. It relaxes towards the sums beside it that are not.

    Power that is found lacking at the limit is mostly a weak actuator or a heavy plant, and so in
    proportion to the command. That part of the sum follows the command down to the feedforward.
    """

    def __init__(
        self,
        law: Law,
        targets: Targets,
        gains: Floats,
        period_s: float,
        power: Floats,
        observer: Observer,
    ) -> None:
        super().__init__(law, targets, gains, period_s, power)
        self._observer = observer
        self._blind: Mask | None = None
        reach = np.maximum(law.high, 0) - np.minimum(law.low, 0)
        self.most = np.minimum(_HEAVIEST * reach, ABSURD / 2)
        self._least = -self.most
        limit = np.where(power > 0, law.high, law.low)
        self.full = np.where(power * np.sign(limit) > 0, limit, np.nan)
        # The least push since the row left its limit, and the sum for each unit of push.
        self._descent: tuple[Floats, Floats] | None = None

    def take_over(self, earlier: Integrators) -> None:
        super().take_over(earlier)
        if isinstance(earlier, Loads):
            self._descent = earlier._descent

    def applied(self, u: Floats) -> None:
        flat_out = u == self.full
        if self._descent is None and not np.count_nonzero(flat_out):  # quicker than any
            return
        (least, share), push = self._descent or (0 * u, 0 * u), self._power * u
        floor = np.minimum(np.maximum(self._power * self._u_ss, 0), least)
        lower = np.minimum(np.maximum(push, floor), least)
        self.z = self.z - share * (least - lower)
        lacking = self.z * (self._power * self.z < 0) / np.where(flat_out, push, 1.0)
        share = np.where(flat_out, lacking, share * (lower > floor))
        self._descent = (np.where(flat_out, push, lower), share) if share.any() else None

    def told(self) -> Floats:
        """The sums as the neighbours get them. Two blind ones must not hold each other in place."""
        return self.z if self._blind is None else np.where(self._blind, np.nan, self.z)

    def _handed_to(self, later: Integrators) -> Floats:
        """Under a static law, a sum beyond the limits would be wound up."""
        if isinstance(later, Loads):
            return self.z
        return np.minimum(
            np.maximum(self.z, self._u_ss - self._law.high), self._u_ss - self._law.low
        )

    def release(self, rows: Mask) -> None:
        """After a trip, a sum may tell of a fault that has been mended. It must add no power."""
        suspect = rows & (self._power * (self.z - self.settled) <= 0)
        self.z = np.where(suspect, self.settled, self.z)

    def advance(self, errors: Floats, u: Floats, low: Floats, high: Floats) -> Floats:
        self._blind = None
        return super().advance(errors, u, low, high)

    def step_without(
        self, errors: Floats, gone: Mask, safe: Mask, u: Floats, low: Floats, high: Floats
    ) -> Floats:
        step = self._step(errors, u, low, high)
        blind = self._blind = self._partner_in(gone) & self._gains.any(axis=1)
        if blind.any():
            way = self._beside() - self.z
            haste = np.where(self._power * way > 0, HASTE, 1.0)
            step += blind * np.minimum(haste / self.periods, QUICKEST) * way
        return step

    def step_by_hand(self, step: Floats, rows: Mask) -> Floats:
        """The model is fed that command too, so the sum goes on estimating."""
        return step

    def _bounds(self, u: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return self._least, self.most

    def _beside(self) -> Floats:
        """The neighbour's sum that gives the least power, or else their mean, or else its own."""
        sums, known = self._observer.sums_beside()
        count = known.sum(axis=1)
        cuts = (self._power[:, None] * sums).max(axis=1, where=known, initial=-ABSURD)
        mean = sums.sum(axis=1) / np.maximum(count, 1)
        return np.where(count > 0, np.where(self._power != 0, self._power * cuts, mean), self.z)
