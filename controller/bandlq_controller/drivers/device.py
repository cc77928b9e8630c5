"""What a kind of device is given, and what it must do. See docs/drivers.md."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from time import monotonic
from typing import Any, Protocol, TypeVar

import numpy as np

from bandlq_controller.config.schema import from_table, refuse_unknown
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats

log = logging.getLogger("bandlq.driver")
_Record = TypeVar("_Record")
_QUIET_S = 10.0
_SLACK = 1e-9  # for the rounding in (value − offset) / scale

OPT_OUT = "set allow_insecure = true for this device"
CHANNEL_KEYS = ("number", "scale", "offset")
DEVICE_KEYS = ("kind", "max_age_s", "allow_insecure", "sensors", "actuators")


class Device(Protocol):
    """Built from a `DeviceSpec`, by a call that checks the settings and touches no hardware.

    `read` and `write` may block or raise. Each has a thread of its own, so they can overlap.
    """

    def read(self) -> Sequence[float] | Floats:
        """The raw value of each sensor, or NaN where there is no good one."""

    def write(self, raw: Floats) -> None:
        """Set each actuator to its raw value."""

    def close(self) -> None:
        """Called after the last write, which is the safe output."""


@dataclass(frozen=True)
class Channel:
    """A sensor or an actuator: value = scale · raw + offset."""

    number: int
    scale: float
    offset: float
    options: dict[str, Any]  # the keys that only this kind of device knows
    label: str  # for messages
    low: float = -math.inf  # an actuator's limits and safe output, raw
    high: float = math.inf
    safe: float = 0.0

    def parsed(self, record: type[_Record]) -> _Record:
        """The options as the dataclass `record`. Raises ConfigError if they do not fit it."""
        return _parsed(record, self.options, CHANNEL_KEYS, f" for {self.label}")

    def whole(self, raw: float) -> float:
        """The nearest whole number that is not beyond this actuator's limits."""
        nearest = float(np.rint(raw))
        return nearest + (nearest < self.low - _SLACK) - (nearest > self.high + _SLACK)

    def check_range(self, least: float, most: float, what: str) -> None:
        """Refuse an actuator that the hardware cannot drive to its limits and its safe output."""
        for raw, goal in ((self.safe, "safe output"), (self.low, "limit"), (self.high, "limit")):
            if math.isfinite(raw) and not least - _SLACK <= raw <= most + _SLACK:
                raise ConfigError(
                    f"The {goal} {self.scale * raw + self.offset:g} of {self.label} is {raw:g} "
                    f"raw, but {what} holds {least:g} to {most:g}. Check scale and offset."
                )


@dataclass(eq=False)
class DeviceSpec:
    """One table under `[driver.devices]`."""

    name: str
    kind: str
    gateway: str
    folder: Path  # of the configuration, where relative paths start
    options: dict[str, Any]
    sensors: tuple[Channel, ...]
    actuators: tuple[Channel, ...]
    max_age_s: float
    allow_insecure: bool
    errors: Counter[str] = field(default_factory=Counter)
    _quiet_until: dict[str, float] = field(default_factory=dict)

    def parsed(self, record: type[_Record]) -> _Record:
        """The options as the dataclass `record`. Raises ConfigError if they do not fit it."""
        return _parsed(record, self.options, DEVICE_KEYS, "")

    def complain(self, reason: str, problem: object) -> None:
        """Count a failure under `reason`, and log it unless one was logged lately."""
        self.errors[reason] += 1
        if monotonic() >= self._quiet_until.get(reason, 0):
            self._quiet_until[reason] = monotonic() + _QUIET_S
            what = reason.replace("_", " ")
            log.warning("%s: %s on device %s: %s", self.gateway, what, self.name, problem)


class Scaling:
    """Between the design's units and a device's own, for a list of channels."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.numbers = np.array([channel.number for channel in channels], np.int64)
        self._scale = np.array([channel.scale for channel in channels])
        self._offset = np.array([channel.offset for channel in channels])

    def values(self, raw: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self._scale * raw + self._offset

    def raw(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (values - self._offset) / self._scale


def _parsed(
    record: type[_Record], options: dict[str, Any], common: Sequence[str], where: str
) -> _Record:
    refuse_unknown(options, [*common, *(key.name for key in fields(record))], where)  # type: ignore[arg-type]
    return from_table(record, options, where)
