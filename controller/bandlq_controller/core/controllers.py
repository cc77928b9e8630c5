"""The rows of one gateway as they run: their modes, integrators and rate limits."""

from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.config.law import ABSURD
from bandlq_controller.frames import Floats


class Mode(IntEnum):
    NORMAL = 0  # every sensor of its row is fresh, or held
    DEGRADED = 1  # it runs without some of them
    SAFE = 2  # too much of the row's weight is gone, so it gives the safe output


_PLAUSIBLE_SQUARE = ABSURD**2


class Controllers:
    """`y` holds the wired sensors and then each peer's, in frame order. NaN marks a missing one.

    Every command is finite and within the limits. It is within a period's rate limit of the last
    one, except that a row goes to its safe output at once.
    """

    def __init__(self, config: GatewayConfig) -> None:
        law = self._law = config.law
        self.sensors = np.concatenate([config.sensors, *(p.receives for p in config.peers)])
        in_law = law.sensors.searchsorted(self.sensors)
        self._y_ss, self._columns = law.y_ss[in_law], np.argsort(in_law)[law.columns]
        self._period_s, self._safe = config.period_s, config.safe_output()
        step = config.largest_step()
        self._largest_step = step if np.isfinite(step).any() else None
        self._weights = abs(law.gains)
        self._terms = self._weights > 0  # padding is no term, and a sensor may feed Ki alone
        if law.integral_gains is not None:
            self._terms |= law.integral_gains != 0
        self._spare_weight = config.safety.max_lost_weight * self._weights.sum(axis=1)
        self._integral = np.zeros(law.actuators.size)
        self._all_normal = np.zeros(law.actuators.size, np.uint8)
        self._all_normal.flags.writeable = False
        # Sensors that a new design has just brought in. They are dropped, but not yet lost.
        self.awaited: NDArray[np.bool_] | None = None
        self.y = np.full(self.sensors.size, np.nan)
        self.u = self._safe  # the last command
        self.modes, self.mode = np.full_like(self._all_normal, Mode.SAFE), Mode.SAFE
        self.missing = 0  # how many sensors the last command went without

    def take_over(self, earlier: Self) -> None:
        """Go on from where another law for the same actuators stands."""
        known = dict(zip(earlier.sensors.tolist(), earlier.y.tolist(), strict=True))
        self.y[:] = [known.get(sensor, np.nan) for sensor in self.sensors.tolist()]
        self.awaited = np.array([sensor not in known for sensor in self.sensors.tolist()], bool)
        self.u, self.modes, self.mode = earlier.u, earlier.modes, earlier.mode
        if self._law.integral_gains is not None:
            # It stands for the load that the model lacks, which a change leaves as it is.
            self._integral = earlier._integral * self._law.integral_gains.any(axis=1)

    def start_from_safe(self) -> None:
        self.u = self._safe

    def missing_sensors(self) -> NDArray[np.bool_]:
        return ~(abs(self.y) < ABSURD)

    def command(self) -> Floats:
        if np.vdot(self.y, self.y) < _PLAUSIBLE_SQUARE:  # one call vouches for every reading
            self.modes, self.mode = self._all_normal, Mode.NORMAL
            self.awaited, self.missing = None, 0
            self.u = self._limited(self.y - self._y_ss, self._period_s)
            return self.u
        missing = self.missing_sensors()
        self._choose_modes(missing)
        # An integrator that lacks a term would settle on the wrong input, so it rests.
        seconds = self._period_s * (self.modes == Mode.NORMAL)
        u = self._limited(np.where(missing, self._y_ss, self.y) - self._y_ss, seconds)
        self.u = np.where(self.modes == Mode.SAFE, self._safe, u)
        return self.u

    def _choose_modes(self, missing: NDArray[np.bool_]) -> None:
        lost = missing
        if self.awaited is not None:
            self.awaited &= missing
            lost = missing & ~self.awaited
        self.modes = np.array((missing.take(self._columns) & self._terms).any(axis=1), np.uint8)
        self.modes[np.vecdot(self._weights, lost.take(self._columns)) > self._spare_weight] = (
            Mode.SAFE
        )
        self.mode, self.missing = Mode(self.modes.max(initial=0)), int(missing.sum())

    def _limited(self, error: Floats, seconds: float | Floats) -> Floats:
        law, errors = self._law, error.take(self._columns)
        u = law.u_ss - np.vecdot(law.gains, errors)
        low, high = law.low, law.high
        if self._largest_step is not None:  # where new limits exclude the last command, they win
            low = np.minimum(np.maximum(self.u - self._largest_step, law.low), law.high)
            high = np.maximum(np.minimum(self.u + self._largest_step, law.high), law.low)
        if law.integral_gains is not None:  # it advances, but never further beyond a bound
            wanted = self._integral + seconds * np.vecdot(law.integral_gains, errors)
            least, most = np.minimum(self._integral, u - high), np.maximum(self._integral, u - low)
            self._integral = np.minimum(np.maximum(wanted, least), most)
            u -= self._integral
        return np.minimum(np.maximum(u, low), high)
