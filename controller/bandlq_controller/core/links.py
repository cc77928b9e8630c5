"""What a gateway knows of each neighbour, and where the values of its frames belong."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.frames import Indices, places_of

_BOOTS_REMEMBERED = 16
_CLOCK_TOLERANCE = 0.01  # how much slower than ours a neighbour's clock may run
_RECONNECTED_AFTER_S = 10.0


@dataclass(slots=True, eq=False)
class Link:
    name: str
    place: slice = field(default_factory=lambda: slice(0, 0))  # of its sensors, in `Controllers.y`
    states: Indices | None = None  # the places of its states, in `Observer.shared`
    boot: int | None = None
    step: int = -1  # the newest that was taken in this boot
    answered: int = -1  # the newest that was sent, even if it was lost or of no use
    revision: int | None = None
    design: str = ""  # of the values that are held
    heard: float = -math.inf  # when any frame came
    arrived: float = -math.inf  # when the values came
    sampled: float = -math.inf  # the same, less the time that they spent in queues
    as_of: int = -1  # our step at which they were fresh
    unused: bool = False  # whether they came after the last command
    stale: bool = True  # whether they are past their hold
    frames: int = 0
    late: int = 0  # commands that went out without its samples of that step
    switch: int = 0  # the serial of the last stop or resume that it took
    stopped: bool = False
    flagged: bool = False  # whether its values came with some out of range
    round_trip_s: float | None = None  # infinite while it has yet to answer a ping
    _ping: tuple[float, float] | None = None  # its last, and when that came
    _offset: float = math.inf  # the least of arrival time − step · period
    _retired: dict[int, int] = field(default_factory=dict)  # earlier boots, with their last steps

    @property
    def needed(self) -> bool:
        """Whether the law takes any values from it."""
        return self.place.stop > self.place.start or self.states is not None

    def admits(self, boot: int, step: int) -> bool:
        """Switch to another boot, unless the frame is a leftover or a replay.

        A retired boot comes back if it outlives the one that displaced it. Otherwise a single
        replayed frame would lock out the living neighbour for good.
        """
        vacant = self.stale and not self.unused
        if boot in self._retired and not (vacant and step > self._retired[boot]):
            return False
        self._retired.pop(boot, None)
        if self.boot is not None:
            self._retired[self.boot] = self.step
            if len(self._retired) > _BOOTS_REMEMBERED:
                del self._retired[next(iter(self._retired))]
        self.boot, self.step, self.answered, self._offset = boot, -1, -1, math.inf
        self.round_trip_s = self._ping = None
        return True

    def stamps(self, now: float) -> dict[str, Any]:
        """The details by which both ends measure the round trip. No common clock is needed."""
        if self._ping is None:
            return {"ping": now}
        return {"ping": now, "pong": [self.boot, self._ping[0], now - self._ping[1]]}

    def time(self, details: dict[str, Any], boot: int, now: float) -> bool:
        """Take the stamps of a frame for us, in our `boot`. Says if the neighbour awaits ours."""
        if type(ping := details.get("ping")) is not float:
            return False
        first, self._ping = self._ping is None, (ping, now)
        match details.get("pong"):
            case [int(theirs), float(sent), float(held_s)] if theirs == boot:
                # Over a longer time, the two clocks' rates would count for more than the link.
                if held_s < _RECONNECTED_AFTER_S and math.isfinite(trip_s := now - sent - held_s):
                    self.round_trip_s = max(trip_s, 0.0)
            case _ if self.round_trip_s is None:
                self.round_trip_s = math.inf
        return first

    def date(self, now: float, period_s: float) -> None:
        """Note an arrival. A queue bounds how many frames wait, and not for how long.

        So a frame that is later than the steps of its forerunners promised counts as older. A
        steady delay does not show in that way, but it is no longer than the round trip.
        """
        silence, offset = now - self.arrived, now - self.step * period_s
        allowed = self._offset + _CLOCK_TOLERANCE * silence
        self._offset = allowed if allowed < offset and silence < _RECONNECTED_AFTER_S else offset
        waited_s = max(offset - self._offset - period_s, self.round_trip_s or 0.0)
        self.arrived, self.sampled = now, now - waited_s


class FrameLayout:
    """The frames of one design, as they fit the sensors and states of the design that runs now."""

    def __init__(self, config: GatewayConfig, running: GatewayConfig) -> None:
        self.design = config.design
        self.sizes = {peer.name: peer.values_received for peer in config.peers}
        self.samples = {peer.name: peer.receives.size for peer in config.peers}
        self.sends = {
            peer.name: places_of(peer.sends, config.sensors)
            for peer in config.peers
            if peer.values_sent
        }
        # Places in `Observer.shared`. Its last is NaN, and serves for those of another observer.
        zones = running.law.observer
        same = zones is not None and zones.same_observer(config.law.observer)
        held = zones.states if zones and same else np.empty(0, np.int64)
        self.states_sent = {
            peer.name: places_of(peer.states_sent, held)
            for peer in config.peers
            if peer.states_sent.size
        }
        self.states_received = {
            peer.name: places_of(peer.states_received, held)
            for peer in config.peers
            if same and peer.states_received.size
        }
        self.picks: dict[str, Indices] | None = None  # −1 for a sensor that the frame lacks
        if config is not running:
            needed = {peer.name: peer.receives for peer in running.peers}
            self.picks = {
                peer.name: places_of(needed.get(peer.name, peer.receives[:0]), peer.receives)
                for peer in config.peers
            }
