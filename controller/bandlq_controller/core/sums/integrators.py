"""The sums of the error, with anti-windup, and what becomes of them when a sensor is gone."""

import math

import numpy as np

from bandlq_controller.config.law import Law
from bandlq_controller.core.lost_terms import level_of
from bandlq_controller.core.program.targets import Targets
from bandlq_controller.core.sums.approach import Approach
from bandlq_controller.frames import Floats, Mask, places_of

CALM = 0.03  # of a command: a sum that twice moves less in one time constant has settled
_PERIODS = 100  # the time constant of a law that states none


class Integrators:
    """Each row's sum `z`, which is taken off its command. No array is ever changed in place.

    Each row answers for one sensor, its *partner*. Without that sensor, or at the safe output,
    nothing tells the sum where to go, and the value at which it stands may be a passing one. It
    then relaxes to the last value that had settled. The other rows go on summing.
    """

    def __init__(
        self, law: Law, targets: Targets, gains: Floats, period_s: float, power: Floats
    ) -> None:
        self._gains, self._period_s, self._power = gains, period_s, power
        self._targets, self._u_ss = targets, targets.u_ss
        self.partners = abs(gains).argmax(axis=1) if law.partners is None else law.partners
        time_s = _PERIODS * period_s if law.integral_s is None else law.integral_s.max()
        self.periods = self._until_look = max(math.ceil(time_s / period_s), 1)
        self.z = self.settled = self._looked = np.zeros(law.actuators.size)
        self._calm = np.zeros(self.z.size, bool)
        self._moving = self._calm  # to another set point, so that `z` tells of no load
        self._law, self._approach = law, None
        if law.approach_s is not None and law.approach_way is not None and not law.observer:
            self._approach = Approach(gains, law.approach_way, law.approach_s, period_s)

    def take_over(self, earlier: "Integrators") -> None:
        """The sum stands for the load that the model lacks, which a change leaves as it is."""
        sums = self._gains.any(axis=1)
        self.recall(earlier._handed_to(self) * sums, earlier.settled * sums)
        self._moving = earlier._moving
        self._come_from(earlier._u_ss)
        if self._approach and earlier._approach:
            law, old = self._law, earlier._law
            places = places_of(law.sensors, old.sensors)
            moves = np.where(places < 0, 0.0, self._targets.y - earlier._targets.y[places])
            self._approach.take_over(earlier._approach, moves.take(law.columns))

    def aim_at(self, targets: Targets) -> None:
        """As far as the feedforward has not led there, that is a new set point."""
        before, self._targets, self._u_ss = self._targets, targets, targets.u_ss
        self._come_from(before.u_ss)
        if self._approach:
            self._approach.widen((targets.y - before.next_y).take(self._law.columns))

    def start_anew(self) -> None:
        """After the actuators were left at their safe output."""
        if self._approach:
            self._approach.start_anew(True)

    def applied(self, u: Floats) -> None:
        """Take the commands of this period, as the limits and the modes left them."""

    def told(self) -> Floats | None:
        """What the neighbours get of the sums."""
        return None

    def release(self, rows: Mask) -> None:
        """These rows come out of a trip."""

    def recall(self, z: Floats, settled: Floats) -> None:
        self.z, self._looked, self.settled = z, z, settled

    def advance(self, errors: Floats, u: Floats, low: Floats, high: Floats) -> Floats:
        """The sums after a period with every reading. `u` is the command without them."""
        return self.advance_by(self._step(errors, u, low, high), u, low, high, True)

    def advance_by(
        self, step: Floats, u: Floats, low: Floats, high: Floats, normal: Mask | bool
    ) -> Floats:
        """A sum advances, but never further beyond a bound."""
        least, most = self._bounds(u, low, high)
        self.z = np.minimum(np.maximum(self.z + step, least), most)
        self._until_look -= 1
        if not self._until_look:
            self._look(normal & (u - high < self.z) & (self.z < u - low))
        return self.z

    def step_without(
        self, errors: Floats, gone: Mask, safe: Mask, u: Floats, low: Floats, high: Floats
    ) -> Floats:
        """How far each sum should move, where the sensors of the gains `gone` are missing."""
        # A row's gains nearly cancel for an error that its sensors share. With a term merely
        # dropped they would not, and the loop's gain would rise many times over.
        errors = np.where(gone, level_of(errors, abs(self._gains) * ~gone), errors)
        relaxing = (self.settled - self.z) / self.periods
        relaxing[(self._power * relaxing < 0) & ~self._moving] = 0  # that would add power
        step = self._step(errors, u, low, high)
        if self._approach:
            self._approach.start_anew(safe)
        return np.where(safe | self._partner_in(gone), relaxing, step)

    def step_by_hand(self, step: Floats, rows: Mask) -> Floats:
        """The error of a row that is driven by hand is no sign of a load, so its sum stands."""
        if self._approach:
            self._approach.start_anew(rows)
        return step * ~rows

    def _come_from(self, u_ss: Floats) -> None:
        """Part of a sum is in proportion to the feedforward, so the settled one shrinks with it."""
        share = np.divide(self._u_ss, u_ss, out=np.ones(u_ss.size), where=u_ss != 0)
        self.settled = self.settled * np.minimum(np.maximum(share, 0), 1)
        self._moving = self._moving | (self._power * (self._u_ss - u_ss) < 0)

    def _step(self, errors: Floats, u: Floats, low: Floats, high: Floats) -> Floats:
        step: Floats = self._period_s * np.vecdot(self._gains, errors)
        if self._approach and not self._approach.over:
            wanted = u - self.z
            step *= self._approach.share(errors, np.where(step < 0, wanted >= high, wanted <= low))
        return step

    def _bounds(self, u: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return np.minimum(self.z, u - high), np.maximum(self.z, u - low)

    def _partner_in(self, gone: Mask) -> Mask:
        return gone[np.arange(self.partners.size), self.partners]

    def _handed_to(self, later: "Integrators") -> Floats:
        return self.z

    def _look(self, free: Mask) -> None:
        calm = free & (abs(self.z - self._looked) <= CALM * (abs(self._u_ss) + abs(self.z)))
        settled = calm & self._calm
        self.settled, self._moving = (
            np.where(settled, self.z, self.settled),
            self._moving & ~settled,
        )
        self._calm, self._looked, self._until_look = calm, self.z, self.periods
