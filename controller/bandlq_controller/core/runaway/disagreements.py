"""Name the sensor or the actuator that disagrees with an observer's prediction.

As in `watch`, a reading is taken as a level, 0 at rest and 1 on target. Commands and sums are taken
as shares of the actuator's limit. A sum estimates the load, so a command plus its sum is what the
readings show to have arrived. docs/reference/safety.md has the thresholds.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.core.controllers import Controllers, Mode
from bandlq_controller.core.lost_terms import level_of
from bandlq_controller.core.runaway.watch import IN_A_WINDOW, LOAD, watched, windows_s
from bandlq_controller.faults import Fault
from bandlq_controller.frames import Floats, Indices, Mask, places_of

_ABSURD_LEVEL, _ROUNDING = 1e9, 1e-12
_LEAST_JUMP, _NOISES, _STEPS, _SPIKE_PERIODS, _ON_TARGET = 0.05, 8, 4, 3, 0.02
_DUE = 0.025  # the least move that a reading must have missed, to count as stuck
_DRAIN, _APART = LOAD + 0.5, 0.1  # the actuator may be weak too
_FLAT_OUT, _NOTHING, _OF_STEADY = 0.98, 0.15, 0.75
_SENSOR_REASONS = (
    "has jumped away from its prediction and from the sensors around it",
    "has not changed at all, although its prediction has",
    "lies further from its prediction and the sensors around it than a load would explain",
    "shows next to nothing of that command, although the sensors around it do",
)
_FELT_AROUND = 0.3


@dataclass(slots=True, eq=False)
class Evidence:
    """One step of the controllers. `held` has the places of readings from an earlier step."""

    step: int
    y: Floats
    held: list[slice]
    nu: Floats
    u: Floats
    sums: Floats | None
    modes: Indices


class Disagreements:
    """For the same sensors as `RunawayWatch`. A dead actuator is charged to its nearest sensor."""

    @classmethod
    def of(cls, config: GatewayConfig, controllers: Controllers) -> Self | None:
        """None if there is nothing to watch."""
        mine = watched(config)
        return cls(config, controllers, mine) if mine.size and controllers.observer else None

    def __init__(self, config: GatewayConfig, controllers: Controllers, mine: Indices) -> None:
        law, self._config, period_s = config.law, config, config.period_s
        watchers, model_s, hard, gain, quick, rest = (each[mine] for each in law.expectations())
        rows = self._rows = watchers.astype(np.intp)
        self._observer = controllers.observer
        places = np.argsort(controllers.in_law)
        self._sensors, self._places = law.sensors[mine], places[mine]
        self._rest, self._span = rest, law.y_ss[mine] - rest
        columns = law.columns[rows]
        self._others, self._targets = places[columns], law.y_ss[columns]
        self._weights = abs(law.gains[rows]) * (columns != mine[:, None])

        limit = np.where(hard > 0, law.high[rows], law.low[rows])
        self._limited = np.isfinite(limit) & (limit * hard > 0)
        self._full = np.where(self._limited, limit, hard)
        self._gain = gain * self._full / self._span
        self._little = np.minimum(_NOTHING, _OF_STEADY * law.u_ss[rows] / self._full)
        best = np.zeros(law.actuators.size)
        np.maximum.at(best, rows, self._gain)
        self._nearest = self._limited & (self._gain == best[rows])

        self._share = period_s / windows_s(config, model_s)  # of a window, in each period
        slow_s = config.safety.runaway_window_s or 0.0  # for which a device may repeat a reading
        # What a heavy load can do to a level from one reading to the next.
        pace = np.maximum(abs(quick / self._span), IN_A_WINDOW * (period_s + slow_s) / model_s)
        self._jump = np.maximum((1 + LOAD) * pace * np.maximum(self._full / hard, 1), _LEAST_JUMP)
        at_once = np.full(mine.size, 1 / max(_SPIKE_PERIODS, slow_s / period_s))
        # What a period of each kind of evidence counts for. A stuck reading has stood for a window.
        self._doses = np.array([at_once, at_once, 2 * self._share, self._share])

        zero, self._step = np.zeros(mine.size), -1
        self._known = np.zeros(mine.size, bool)
        self._level = self._nu = self._noise = self._watched = self._trusted = zero
        self._stood = self._load_then = zero  # since the reading last changed
        self._resolution = np.full(mine.size, np.inf)
        self._leap = self._halfway = zero  # the sign of a jump that has not come back
        self._doubted = np.zeros(self._doses.shape)
        self._found: dict[int, Fault] = {}  # by place

    def take_over(self, earlier: Self) -> None:
        """A suspect stays one. A lower set point makes no jump less credible."""
        old = places_of(self._sensors, earlier._sensors)
        self._found = {
            at: earlier._found[n] for at, n in enumerate(old.tolist()) if n in earlier._found
        }
        levels = earlier._span[old] / self._span
        same = (old >= 0) & (earlier._rest[old] == self._rest) & (levels > 0)
        self._jump = np.maximum(self._jump, same * earlier._jump[old] * levels)
        self._leap, self._halfway = same * earlier._leap[old], earlier._halfway[old] * levels
        self._resolution = np.where(same, earlier._resolution[old] * levels, np.inf)

    def suspects(self) -> dict[int, Fault]:
        """By sensor."""
        return {int(self._sensors[place]): fault for place, fault in self._found.items()}

    def look(self, seen: Evidence) -> None:
        with np.errstate(all="ignore"):
            level = (seen.y[self._places] - self._rest) / self._span
            running = (abs(level) < _ABSURD_LEVEL) & (seen.modes[self._rows] != Mode.SAFE)
            known = running.copy()
            for held in seen.held:
                known &= (self._places < held.start) | (self._places >= held.stop)
            level = np.where(running, level, self._level)
            load = 0 * level if seen.sums is None else seen.sums[self._rows] / self._full
            change = level - self._level
            self._note_jumps(seen, level, known & self._known & (seen.step == self._step + 1))
            moved = (change != 0) | ~running
            self._stood = np.where(moved, 0.0, self._stood + known * self._share)
            self._load_then = np.where(moved | (self._step < 0), load, self._load_then)
            self._step, self._level, self._known = seen.step, level, known
            push = seen.u[self._rows] / self._full
            evidence = running & np.array(
                [
                    self._leap != 0,
                    self._stuck(load),
                    self._drained(seen, load),
                    self._dead(push, load),
                ]
            )
        self._doubted = evidence * (self._doubted + self._doses)
        if self._found or evidence.any():
            self._accuse(evidence, seen)

    def _note_jumps(self, seen: Evidence, level: Floats, follows: Mask) -> None:
        """`follows` marks those whose last two readings are a period apart."""
        nu, change = seen.nu[self._places] / self._span, follows * (level - self._level)
        surprise, self._nu = follows * (nu - self._nu), nu
        least = np.maximum(self._jump, _NOISES * self._noise)
        size = np.minimum(abs(change), surprise * np.sign(change))
        jumped = (size > np.maximum(least, _STEPS * self._resolution)) & (self._watched >= 1)
        if jumped.any():
            around = level_of(seen.nu[self._others], self._weights)[:, 0] / self._span
            jumped &= (self._leap == 0) & ((nu - around) * np.sign(change) > least / 2)
            self._leap = np.where(jumped, np.sign(change), self._leap)
            self._halfway = np.where(jumped, level - change / 2, self._halfway)
        if self._leap.any():
            away = (self._leap * (level - self._halfway) > 0) & (abs(level - 1) > _ON_TARGET)
            self._leap = self._leap * away
        # The mean of all so far, and later of about the last window.
        self._watched = self._watched + follows * self._share
        weight = follows * self._share / np.clip(self._watched, self._share, 1)
        self._noise = self._noise + weight * (np.minimum(abs(surprise), least) - self._noise)
        steps = np.where(abs(change) > _ROUNDING, abs(change), np.inf)
        self._resolution = np.minimum(self._resolution, steps)

    def _stuck(self, load: Floats) -> Mask:
        """The sum has had to explain away a move that the reading could not have hidden."""
        if not (still := self._stood >= 1).any():
            return still
        hidden = 2 * _STEPS * np.where(self._resolution < np.inf, self._resolution, 0)
        return still & (self._gain * abs(load - self._load_then) > np.maximum(hidden, _DUE))

    def _drained(self, seen: Evidence, load: Floats) -> Mask:
        if not (drained := self._limited & (load < -_DRAIN)).any():
            return drained
        errors = (seen.y[self._others] - self._targets) / self._span[:, None]
        read = abs(errors) < _ABSURD_LEVEL
        around = 1 + level_of(np.where(read, errors, 0.0), self._weights * read)[:, 0]
        return drained & (around - self._level > _APART)

    def _dead(self, push: Floats, load: Floats) -> Mask:
        arrives = push + load
        nothing = (arrives > -_NOTHING) & (arrives < self._little)
        return self._nearest & (push >= _FLAT_OUT) & nothing

    def _accuse(self, evidence: Mask, seen: Evidence) -> None:
        proven = self._doubted >= 1 - _ROUNDING
        for place in np.flatnonzero(proven.any(axis=0)).tolist():
            if place not in self._found:
                self._found[place] = self._fault(place, int(proven[:, place].argmax()), seen)
        self._trusted = np.where(evidence.any(axis=0), 0.0, self._trusted + self._share)
        self._found = {at: fault for at, fault in self._found.items() if self._trusted[at] < 1}

    def _felt_around(self, place: int) -> float:
        """How much more the zones around get than the model gives them."""
        if self._observer is None:
            return 0.0
        return float(self._observer.sums_beside()[0][self._rows[place]].sum() / self._full[place])

    def _fault(self, place: int, reason: int, seen: Evidence) -> Fault:
        config, row, number = self._config, self._rows[place], self._sensors[place]
        driven = config.law.actuators[row]
        sensor = f"sensor {config.sensor_label(number)}"
        actuator = f"actuator {config.actuator_label(driven)}"
        reading = f"{seen.y[self._places[place]]:.4g}{config.sensor_unit(number)}"
        command = f"{seen.u[row]:.4g}{config.actuator_unit(driven)}"
        if reason == len(_SENSOR_REASONS) - 1 and self._felt_around(place) < _FELT_AROUND:
            cause = (
                f"The {actuator} seems dead: the readings show next to nothing of its command of "
                f"{command}, and the {sensor} read {reading}. Is its circuit open, or does a load "
                "take all that it gives?"
            )
            return Fault("runaway", actuator, cause)
        cause = (
            f"The {sensor} seems to have failed: it read {reading} at a command of {command} to "
            f"the {actuator}, and {_SENSOR_REASONS[reason]}. Has it come off, or is it stuck?"
        )
        return Fault("runaway", sensor, cause)
