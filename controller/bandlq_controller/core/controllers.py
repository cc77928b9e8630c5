"""The rows of one gateway as they run: their modes, sums, observer and rate limits."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.config.law import ABSURD
from bandlq_controller.core.lost_terms import LostTerms
from bandlq_controller.core.observer import Observer
from bandlq_controller.core.program.hand import Hand
from bandlq_controller.core.program.targets import Targets
from bandlq_controller.core.sums.integrators import Integrators
from bandlq_controller.core.sums.loads import Loads
from bandlq_controller.frames import Floats, Mask, places_of


class Mode(IntEnum):
    NORMAL = 0  # every sensor of its row is fresh, or held
    DEGRADED = 1  # it runs without some of them
    SAFE = 2  # it gives the safe output: it is stopped or tripped, or lacks too many sensors


_PLAUSIBLE_SQUARE = ABSURD**2
_NORMAL, _SAFE = int(Mode.NORMAL), int(Mode.SAFE)  # numpy is slow to take a member of an enum


@dataclass(frozen=True, eq=False)
class Memory:
    """What the controllers have learnt, and a restart should not lose."""

    errors: Floats  # as `LostTerms.remembered` gives them
    sums: Floats
    settled: Floats


class Controllers:
    """`y` holds the wired sensors and then each peer's, in frame order. NaN marks a missing one.

    For one that is missing because it is out of range, `side` is 1 above the range and −1 below,
    and `bound` is the end that it has passed.

    Every command is finite, and within the limits or the safe output. It is within a period's rate
    limit of the last one, except that a row goes to its safe output at once.

    The gains and the sums act on the innovation, which is each reading less its prediction. A law
    without an observer predicts the target.

    A command that is given by `hand` replaces the law's, and all the rest still holds for it.
    """

    def __init__(self, config: GatewayConfig, targets: Targets | None = None) -> None:
        law = self._law = config.law
        targets = self.targets = targets or Targets.of(law)
        self.hand = Hand()
        self.sensors = np.concatenate([config.sensors, *(p.receives for p in config.peers)])
        self.in_law = law.sensors.searchsorted(self.sensors)
        self._y_ss, self._columns = targets.y[self.in_law], np.argsort(self.in_law)[law.columns]
        self._safe = config.safe_output()
        step = config.largest_step()
        self._largest_step = step if np.isfinite(step).any() else None
        self.weights = abs(law.gains)
        self._terms = self.weights > 0  # padding is no term, and a sensor may feed Ki alone
        power = config.power_direction()
        zones = law.observer
        self.observer: Observer | None = None
        if zones:
            self.observer = Observer(law, zones, targets, self.in_law, config.period_s)
        self.effects = law.gains  # with the sign of each actuator's effect on each sensor
        if self.observer:
            self.weights, self.effects = _flattened(self.weights), _of_one_sign(law.gains, power)
        self.spare_weight = config.safety.max_lost_weight * self.weights.sum(axis=1)
        # Where there is a prediction, that stands in for a lost sensor, and no term is kept.
        keeping = 0 * power if self.observer else power
        self._lost = LostTerms(law.gains, self._columns, keeping, self.sensors.size)
        self.integrators: Integrators | None = None
        if law.integral_gains is not None and law.integral_gains.size:
            self._terms |= law.integral_gains != 0
            given = law, targets, law.integral_gains, config.period_s, power
            self.integrators = (
                Loads(*given, self.observer) if self.observer else Integrators(*given)
            )
        self._all_normal = np.zeros(law.actuators.size, np.uint8)
        self._all_normal.flags.writeable = False
        self._held: Mask | None = None  # the rows that a stop or a trip keeps safe
        self._tripped = np.zeros(self.sensors.size, bool)
        # Sensors that a new design has just brought in. They are dropped, but not yet lost.
        self.awaited: Mask | None = None
        self.y = np.full(self.sensors.size, np.nan)
        self.side, self.bound = np.zeros(self.sensors.size), np.zeros(self.sensors.size)
        self.u = self._safe  # the last command
        self.modes, self.mode = np.full_like(self._all_normal, Mode.SAFE), Mode.SAFE
        self._lacked = np.zeros(self.sensors.size, bool)
        self._free = np.zeros(law.actuators.size, bool)  # safe neither now nor a period ago
        self.missing = 0  # how many sensors the last command went without

    def take_over(self, earlier: Self) -> None:
        """Go on from where another law for the same actuators stands."""
        places = places_of(self.sensors, earlier.sensors)
        self.y[:] = np.append(earlier.y, np.nan)[places]
        self.side[:], self.bound[:], errors = (
            np.append(values, 0.0)[places]
            for values in (earlier.side, earlier.bound, earlier._lost.remembered())
        )
        self._lost.all_read(errors)
        self.awaited = places < 0
        self._lacked = np.append(earlier.missing_sensors(), False)[places]
        self.missing = int(self._lacked.sum())
        self.u, self.modes, self.mode = earlier.u, earlier.modes, earlier.mode
        self.hand = earlier.hand
        if self.integrators and earlier.integrators:
            self.integrators.take_over(earlier.integrators)
        if self.observer and earlier.observer:
            self.observer.take_over(earlier.observer)

    def aim_at(self, targets: Targets) -> None:
        """From this period on. The observer must have begun it."""
        self.targets, self._y_ss = targets, targets.y.take(self.in_law)
        if self.integrators:
            self.integrators.aim_at(targets)
        if self.observer:
            self.observer.aim_at(targets)

    @property
    def y_targets(self) -> Floats:
        """In the order of `y`."""
        return self._y_ss

    @property
    def sums(self) -> Floats | None:
        return self.integrators.z if self.integrators else None

    def memory(self) -> Memory | None:
        """None if a fresh start would give the same commands."""
        if self.integrators:
            return Memory(self._lost.remembered(), self.integrators.z, self.integrators.settled)
        return Memory(self._lost.remembered(), *np.empty((2, 0))) if self.missing else None

    def recall(self, memory: Memory) -> None:
        self._lost.all_read(memory.errors)
        if self.integrators:
            self.integrators.recall(memory.sums, memory.settled)

    def start_from_safe(self) -> None:
        self.u = self._safe
        if self.integrators:
            self.integrators.start_anew()

    def hold(self, tripped: Collection[int], stopped: bool) -> None:
        """From now on, keep safe each row that hears a tripped sensor, or all of them."""
        heard = np.array([sensor in tripped for sensor in self.sensors.tolist()], bool)
        held = self._hearing(heard)
        released, self._tripped = self._hearing(self._tripped) & ~held, heard
        if self.observer and self.integrators and released.any():
            self.observer.restart(released)
            self.integrators.release(released)
        held |= stopped
        self._held = held if held.any() else None
        if self._held is not None:
            self.u = np.where(held, self._safe, self.u)
            self.modes, self.mode = np.where(held, np.uint8(Mode.SAFE), self.modes), Mode.SAFE

    def missing_sensors(self) -> Mask:
        """Those that the last command went without. `y` may have changed since."""
        return self._lacked if self.missing else np.zeros(self.sensors.size, bool)

    def command(self) -> Floats:
        if self.observer and self.mode is Mode.SAFE:
            self.observer.ease(self.modes == _SAFE)
        # One call vouches for every reading.
        if (
            self._held is None
            and not self.hand.busy
            and np.vdot(self.y, self.y) < _PLAUSIBLE_SQUARE
        ):
            self.modes, self.mode = self._all_normal, Mode.NORMAL
            self.awaited, self.missing = None, 0
            self._lost.all_read(error := self.y - self._y_ss)
            (errors, u), (low, high) = self._before_sums(error, None), self._reach()
            if self.integrators:
                u -= self.integrators.advance(errors, u, low, high)
            self.u = np.minimum(np.maximum(u, low), high)
        else:
            missing = self._lacked = ~(abs(self.y) < ABSURD)
            starting = self.modes == _SAFE
            self._choose_modes(missing)
            self._free = ~starting & (self.modes != _SAFE)
            self.u = np.where(self.modes == _SAFE, self._safe, self._without(missing))
        if self.integrators:
            self.integrators.applied(self.u)
        if self.observer:
            self.observer.applied(
                self.u, self.sums, self.integrators.told() if self.integrators else None
            )
        return self.u

    def _before_sums(self, error: Floats, unread: Mask | None) -> tuple[Floats, Floats]:
        """The innovations in each row's columns, and the commands that the gains make of them."""
        law, observer = self._law, self.observer
        errors = observer.innovations(error, unread) if observer else error.take(self._columns)
        u = self.targets.u - np.vecdot(law.gains, errors)
        return errors, u - observer.term() if observer else u

    def _hearing(self, sensors: Mask) -> Mask:
        """The rows that have a term for any of these sensors."""
        return np.asarray((sensors.take(self._columns) & self._terms).any(axis=1))

    def _choose_modes(self, missing: Mask) -> None:
        lost = missing
        if self.awaited is not None:
            self.awaited &= missing
            lost = missing & ~self.awaited
        modes: NDArray[np.uint8] = np.array(self._hearing(missing), np.uint8)
        modes[np.vecdot(self.weights, lost.take(self._columns)) > self.spare_weight] = _SAFE
        if self._held is not None:
            modes[self._held] = _SAFE
        self.modes, self.mode, self.missing = modes, Mode(modes.max(initial=0)), int(missing.sum())

    def _reach(self) -> tuple[Floats, Floats]:
        """The limits of this command. Where they exclude the last one, they beat the rate limit."""
        law = self._law
        if self._largest_step is None:
            return law.low, law.high
        return (
            np.minimum(np.maximum(self.u - self._largest_step, law.low), law.high),
            np.maximum(np.minimum(self.u + self._largest_step, law.high), law.low),
        )

    def _without(self, missing: Mask) -> Floats:
        """The commands of the rows that are not safe."""
        law, safe, (low, high) = self._law, self._safe, self._reach()
        error = np.where(missing, self._y_ss, self.y) - self._y_ss
        # A sensor that has tripped may have come off, and would then mislead the rows that still
        # run, through the states.
        unread = missing | self._tripped if self.observer else missing
        (errors, u), gone = self._before_sums(error, unread), unread.take(self._columns)
        stand_ins = self._lost.terms(error, missing)
        u -= stand_ins.sum(axis=1)
        by_hand = self.hand.rows(u.size)
        if self.hand.busy:
            plain = u - self.integrators.z if self.integrators else u
            u += self.hand.offset(plain, self.u, (law.low, law.high), self._free & ~by_hand)
        # Where a higher or a lower command would push a reading further out of its range.
        if beyond := np.count_nonzero(sides := self.side * missing):
            outwards = self.effects * sides.take(self._columns)
            no_rise, no_fall = (outwards > 0).any(axis=1), (outwards < 0).any(axis=1)
        if self.integrators:
            step = self.integrators.step_without(errors, gone, self.modes == _SAFE, u, low, high)
            if beyond:
                step[(no_rise & (step < 0)) | (no_fall & (step > 0))] = 0
            step = self.integrators.step_by_hand(step, by_hand)
            u -= self.integrators.advance_by(step, u, low, high, (self.modes == _NORMAL) & ~by_hand)
        if self.hand.values is not None:
            u = np.where(by_hand, self.hand.values, u)
        if not (beyond and outwards.any()):
            return np.minimum(np.maximum(u, low), high)
        # Such a sensor is at least as far off as its bound. That counts only towards safe.
        expected = self._y_ss + self.observer.predicted if self.observer else self._y_ss
        least = self.side * np.maximum(self.side * (self.bound - expected), 0)
        away = np.sign(u - safe)
        pull = away[:, None] * (self.effects * least.take(self._columns) - stand_ins)
        pull = np.vecdot(np.maximum(pull, 0), outwards != 0)
        u = np.minimum(np.maximum(u - away * np.minimum(pull, abs(u - safe)), low), high)
        last = np.where(self.u == safe, safe, np.minimum(np.maximum(self.u, law.low), law.high))
        u = np.where(no_rise, np.minimum(u, np.maximum(last, safe)), u)
        return np.where(no_fall, np.maximum(u, np.minimum(last, safe)), u)


def _flattened(weights: Floats) -> Floats:
    """None above the second largest of its row, so that no one sensor among several is vital."""
    second = np.sort(weights, axis=1)[:, -2:-1]
    return np.where(second > 0, np.minimum(weights, second), weights) if second.size else weights


def _of_one_sign(gains: Floats, power: Floats) -> Floats:
    """A gain on an innovation may have either sign, but a heater warms all that it hears."""
    strongest = np.where(gains.max(axis=1, initial=0) >= -gains.min(axis=1, initial=0), 1.0, -1.0)
    return np.where(power[:, None] != 0, strongest[:, None] * abs(gains), gains)
