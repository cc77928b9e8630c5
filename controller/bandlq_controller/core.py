"""The control core. Samples and the time go in; frames and commands come out.

It does no I/O and reads no clock, so the same core runs over any transport and in a test.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bandlq_controller.config import GatewayConfig
from bandlq_controller.frames import Floats, Frame, FrameError, Indices, Kind, decode, encode

# The rest of the period is left for computing the command and delivering it.
_WAIT_SHARE = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """One step's values of the sensors wired here. Without a period, the plant waits for us."""

    step: int
    values: Floats
    period_s: float | None


@dataclass(frozen=True, slots=True)
class Outgoing:
    peer: str
    data: bytes


@dataclass(frozen=True, slots=True, eq=False)
class Command:
    step: int
    values: Floats
    late_peers: tuple[str, ...]  # whose older samples were held


@dataclass(slots=True)
class _Inbound:
    places: Indices  # of its sensors, among the law's
    boot: int | None = None
    previous_boot: int | None = None
    step: int = -1


class Gateway:
    """The local controllers of one process.

    Each sensor holds its newest finite value, and starts at its steady state. `counts` tallies
    commands, and everything that was dropped, by reason.
    """

    def __init__(self, config: GatewayConfig, boot: int) -> None:
        self.config, self._boot = config, boot
        self.counts: Counter[str] = Counter()
        self.deadline: float | None = None
        places = config.law.sensors.searchsorted
        self._y = config.law.y_ss.copy()
        self._wired = places(config.sensors)
        self._inbound = {
            p.name: _Inbound(places(p.receives)) for p in config.peers if p.receives.size
        }
        self._outbound = {p.name: places(p.sends) for p in config.peers if p.sends.size}
        self._raw = self._y.copy()  # as read, so that a neighbour sees a bad sample as bad
        self._step, self._due = -1, False
        self._integral = np.zeros(config.law.actuators.size)

    @property
    def unheard(self) -> list[str]:
        """The neighbours whose link has yet to carry a frame. With none, the gateway is ready."""
        return [name for name, link in self._inbound.items() if link.boot is None]

    def greet(self, peer: str) -> list[Outgoing]:
        """What to send a neighbour that has just subscribed, and so missed everything before."""
        if peer not in self._outbound:
            self.counts["unknown_subscriber"] += 1
            return []
        if self._step >= 0:
            return [self._samples(peer)]
        hello = Frame(Kind.HELLO, self.config.design, self.config.name, self._boot)
        return [Outgoing(peer, encode(hello))]

    def sample(self, reading: Reading, now: float) -> list[Outgoing]:
        """Start a step. Gives each neighbour's frame, with just the sensors that it uses."""
        if reading.step <= self._step:
            self.counts["old_reading"] += 1
            return []
        if self._due:
            self.counts["overtaken_step"] += 1
        self._step, self._due = reading.step, True
        self.deadline = None if reading.period_s is None else now + _WAIT_SHARE * reading.period_s
        self._raw[self._wired] = reading.values
        self._store(self._wired, reading.values)
        return [self._samples(peer) for peer in self._outbound]

    def receive(self, data: bytes) -> None:
        """Take a neighbour's frame, or count why not."""
        try:
            dropped = self._accept(decode(data))
        except FrameError:
            dropped = "malformed_frame"
        if dropped:
            self.counts[dropped] += 1

    def tick(self, now: float) -> Command | None:
        """The step's command: once, as soon as its samples are in or its deadline has passed."""
        if not self._due:
            return None
        late = tuple(name for name, link in self._inbound.items() if link.step < self._step)
        if late and (self.deadline is None or now < self.deadline):
            return None
        self._due, self.deadline = False, None
        self.counts["commands"] += 1
        if late:
            self.counts["commands_on_held_samples"] += 1
        values = self.config.law.command(self._y, self._integral, self.config.period_s * (not late))
        return Command(self._step, values, late)

    def _accept(self, frame: Frame) -> str | None:
        if frame.design != self.config.design:
            return "other_design"
        link = self._inbound.get(frame.sender)
        if link is None:
            return "unknown_sender"
        samples = frame.kind is Kind.SAMPLES and frame.values.size == link.places.size
        if not samples and frame.kind is not Kind.HELLO:
            return "malformed_frame"
        if frame.boot == link.previous_boot:
            return "old_frame"
        if frame.boot != link.boot:
            link.previous_boot, link.boot, link.step = link.boot, frame.boot, -1
        if samples:
            if frame.step <= link.step:
                return "old_frame"
            link.step = frame.step
            self._store(link.places, frame.values)
        return None

    def _store(self, places: Indices, values: Floats) -> None:
        finite = np.isfinite(values)
        if not finite.all():
            self.counts["bad_sample"] += int(values.size - finite.sum())
            places, values = places[finite], values[finite]
        self._y[places] = values

    def _samples(self, peer: str) -> Outgoing:
        config, values = self.config, self._raw.take(self._outbound[peer])
        frame = Frame(Kind.SAMPLES, config.design, config.name, self._boot, self._step, values)
        return Outgoing(peer, encode(frame))
