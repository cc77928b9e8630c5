"""The threads that call a device, so that nothing else ever waits for one."""

import math
from threading import Condition, Event, Thread
from time import monotonic, sleep

import numpy as np

from bandlq_controller.drivers.device import Device, DeviceSpec, Scaling
from bandlq_controller.frames import Floats

WATCHDOG_PERIODS = 10
_RETRY_S = 0.05


class Reader:
    """Reads a device once each time it is asked."""

    def __init__(self, spec: DeviceSpec, device: Device) -> None:
        self._spec, self._device = spec, device
        self.scaling = Scaling(spec.sensors)
        self._nothing = np.full(len(spec.sensors), np.nan)
        self._newest = -math.inf, self._nothing
        self._asked, self.idle, self._closed = Event(), Event(), False
        self.idle.set()
        Thread(target=self._run, name=f"read {spec.name}", daemon=True).start()

    def ask(self) -> bool:
        """Start a read, unless the last one is still going on."""
        if not self.idle.is_set():
            return False
        self.idle.clear()
        self._asked.set()
        return True

    def values(self, now: float) -> Floats:
        """The newest values, or NaN if they are too old."""
        began, values = self._newest
        return values if now - began <= self._spec.max_age_s else self._nothing

    def close(self) -> None:
        self._closed = True
        self._asked.set()

    def _run(self) -> None:
        while self._asked.wait():
            self._asked.clear()
            if self._closed:
                return
            # A read that hung may return what it saw at its start, so its age counts from there.
            self._newest = monotonic(), self._read()
            self.idle.set()

    def _read(self) -> Floats:
        try:
            raw = np.asarray(self._device.read(), np.float64)
            if raw.shape != self._nothing.shape:
                raise ValueError(f"it gave {raw.size} values for {self._nothing.size} sensors")
        except Exception as error:
            self._spec.complain("read_error", _words(error))
            return self._nothing
        return self.scaling.values(raw)


class Writer:
    """Writes the newest command, and the safe output whenever commands are not coming."""

    def __init__(self, spec: DeviceSpec, device: Device, safe: Floats, period_s: float) -> None:
        self.spec, self._device = spec, device
        self.safe, self.period_s = safe, period_s
        self._scaling = Scaling(spec.actuators)
        self._changed = Condition()
        self._command: Floats | None = None
        self._give_up: float | None = None
        self.released = Event()  # the last write was the safe output, and it succeeded
        Thread(target=self._run, name=f"write {spec.name}", daemon=True).start()

    def put(self, values: Floats) -> None:
        with self._changed:
            self._command = values
            self._changed.notify()

    def release(self, safe: Floats, give_up: float) -> None:
        """Write `safe` last, and try again until the time `give_up`."""
        with self._changed:
            self.safe, self._give_up = safe, give_up
            self._changed.notify()

    def _run(self) -> None:
        self._write(self.safe)  # an earlier process may have been killed with a heater on
        driven = False
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._command is not None or self._give_up is not None,
                    self.period_s * (WATCHDOG_PERIODS if driven else 1),
                )
                command, self._command, give_up = self._command, None, self._give_up
            if give_up is not None:
                break
            if driven and command is None:
                self.spec.complain("driver_watchdog", "no command came, so the safe output applies")
            driven = command is not None
            self._write(self.safe if command is None else command)
        while not self._write(self.safe):
            if monotonic() > give_up:
                return
            sleep(_RETRY_S)
        self.released.set()

    def _write(self, values: Floats) -> bool:
        try:
            self._device.write(self._scaling.raw(np.where(np.isfinite(values), values, self.safe)))
        except Exception as error:
            self.spec.complain("write_error", _words(error))
            return False
        return True


def _words(error: Exception) -> str:
    return str(error) or type(error).__name__
