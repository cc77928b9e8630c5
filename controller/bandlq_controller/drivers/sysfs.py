"""Linux sysfs: hwmon and IIO attributes in, PWM out."""

import math
import os
import re
from dataclasses import dataclass
from glob import glob
from pathlib import Path

from bandlq_controller.drivers.device import DeviceSpec
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats


@dataclass(frozen=True)
class _NoSettings:
    pass


@dataclass(frozen=True)
class _Attribute:
    path: str

    def __post_init__(self) -> None:
        if not self.path.startswith("/"):
            raise ConfigError("path must start with /.")


@dataclass(frozen=True)
class _PwmChannel(_Attribute):
    period_ns: int
    polarity: str = "normal"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"pwm\d+", Path(self.path).name):
            raise ConfigError("path must name a channel, as /sys/class/pwm/pwmchip0/pwm0 does.")
        if self.period_ns <= 0:
            raise ConfigError("period_ns must be positive.")
        if self.polarity not in ("normal", "inversed"):
            raise ConfigError('polarity must be "normal" or "inversed".')


class SysfsDevice:
    """A channel that fails is looked for again at its next use, and leaves the others working."""

    def __init__(self, spec: DeviceSpec) -> None:
        spec.parsed(_NoSettings)
        self._spec = spec
        self._inputs = [_Input(channel.parsed(_Attribute).path) for channel in spec.sensors]
        self._outputs = [_Pwm(channel.parsed(_PwmChannel)) for channel in spec.actuators]
        owners: dict[Path, str] = {}
        for channel in spec.actuators:
            channel.check_range(0, 1, "a PWM duty")
            owner = owners.setdefault(Path(channel.options["path"]), channel.label)
            if owner != channel.label:
                raise ConfigError(f"The {owner} and the {channel.label} share a PWM channel.")

    def read(self) -> list[float]:
        raw = []
        for channel, source in zip(self._spec.sensors, self._inputs, strict=True):
            try:
                raw.append(source.read())
            except (OSError, ValueError) as error:
                self._spec.complain("read_error", f"{channel.label}: {error}")
                raw.append(math.nan)
        return raw

    def write(self, raw: Floats) -> None:
        failures = []
        for channel, output, duty in zip(self._spec.actuators, self._outputs, raw, strict=True):
            try:
                output.write(min(max(float(duty), 0), 1))
            except (OSError, ValueError) as error:
                failures.append(f"{channel.label}: {error}")
        if failures:
            raise OSError(failures[0])

    def close(self) -> None:
        """The channels stay enabled: the level of a disabled one depends on the chip."""


class _Input:
    def __init__(self, pattern: str) -> None:
        self._pattern = pattern
        self._files: tuple[Path, Path | None, Path | None, Path | None] | None = None

    def read(self) -> float:
        files, self._files = self._files or self._find(), None
        path, fault, offset, scale = files
        value = float(path.read_text())
        if fault and int(fault.read_text()):
            raise OSError(f"{fault} reports a fault")
        value += float(offset.read_text()) if offset else 0
        value *= float(scale.read_text()) if scale else 1
        self._files = files
        return value

    def _find(self) -> tuple[Path, Path | None, Path | None, Path | None]:
        path = _only_match(self._pattern)
        channel, _, suffix = path.name.rpartition("_")
        if suffix != "raw":
            return path, _beside(path, f"{channel}_fault"), None, None
        # IIO gives each to one channel (in_voltage0_scale), or to a type (in_voltage_scale).
        kind = "_".join(re.sub(r"\d", "", channel).split("_")[:2])
        offset, scale = (
            _beside(path, f"{channel}_{name}", f"{kind}_{name}", f"in_{name}", name)
            for name in ("offset", "scale")
        )
        return path, None, offset, scale


class _Pwm:
    def __init__(self, channel: _PwmChannel) -> None:
        self._channel = channel
        self._folder: Path | None = None

    def write(self, duty: float) -> None:
        duty_ns = round(duty * self._channel.period_ns)
        folder, self._folder = self._folder, None
        if folder is None:
            folder = self._prepare()
            _store(folder / "duty_cycle", duty_ns)  # before it is enabled, at whatever was left
            _store(folder / "enable", 1)
        else:
            _store(folder / "duty_cycle", duty_ns)
        self._folder = folder

    def _prepare(self) -> Path:
        wanted, path = self._channel, Path(self._channel.path)
        folder = _only_match(str(path.parent)) / path.name
        if not folder.exists():
            _store(folder.parent / "export", path.name.removeprefix("pwm"))
        if int((folder / "period").read_text()) != wanted.period_ns:
            if int((folder / "duty_cycle").read_text()):  # it may not exceed the new period
                _store(folder / "duty_cycle", 0)
            _store(folder / "period", wanted.period_ns)
        if (folder / "polarity").read_text().strip() != wanted.polarity:
            _store(folder / "enable", 0)  # polarity changes only then
            _store(folder / "polarity", wanted.polarity)
        return folder


def _only_match(pattern: str) -> Path:
    """The numbers in hwmon3 and pwmchip2 can change from boot to boot, so `*` is allowed."""
    matches = glob(pattern)  # noqa: PTH207
    if len(matches) != 1:
        raise OSError(f"{pattern} matches {len(matches)} files" if matches else f"no {pattern}")
    return Path(matches[0])


def _beside(path: Path, *names: str) -> Path | None:
    return next((path.parent / name for name in names if (path.parent / name).exists()), None)


def _store(path: Path, value: object) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)  # never creates a file
    try:
        os.write(descriptor, f"{value}\n".encode())
    finally:
        os.close(descriptor)
