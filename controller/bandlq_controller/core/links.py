"""What a gateway knows of each neighbour, and where the values of its frames belong."""

import math
from dataclasses import dataclass, field

import numpy as np

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.frames import Indices

_BOOTS_REMEMBERED = 16
_CLOCK_TOLERANCE = 0.01  # how much slower than ours a neighbour's clock may run
_RECONNECTED_AFTER_S = 10.0


@dataclass(slots=True, eq=False)
class Link:
    name: str
    place: slice = field(default_factory=lambda: slice(0, 0))  # of its sensors, in `Controllers.y`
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
    _offset: float = math.inf  # the least of arrival time − step · period
    _retired: dict[int, int] = field(default_factory=dict)  # earlier boots, with their last steps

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
        return True

    def date(self, now: float, period_s: float) -> None:
        """Note an arrival. A queue bounds how many frames wait, and not for how long.

        So a frame that is later than the steps of its forerunners promised counts as older.
        """
        silence, offset = now - self.arrived, now - self.step * period_s
        allowed = self._offset + _CLOCK_TOLERANCE * silence
        self._offset = allowed if allowed < offset and silence < _RECONNECTED_AFTER_S else offset
        self.arrived, self.sampled = now, now - max(offset - self._offset - period_s, 0.0)


class FrameLayout:
    """The frames of one design, as they fit the sensors of the design that runs now."""

    def __init__(self, config: GatewayConfig, running: GatewayConfig) -> None:
        self.design = config.design
        self.sizes = {peer.name: peer.receives.size for peer in config.peers}
        self.sends = {
            peer.name: _places(peer.sends, config.sensors)
            for peer in config.peers
            if peer.sends.size
        }
        self.picks: dict[str, Indices] | None = None  # −1 for a sensor that the frame lacks
        if config is not running:
            needed = {peer.name: peer.receives for peer in running.peers}
            self.picks = {
                peer.name: _places(needed.get(peer.name, peer.receives[:0]), peer.receives)
                for peer in config.peers
            }


def _places(sensors: Indices, among: Indices) -> Indices:
    place = {sensor: index for index, sensor in enumerate(among.tolist())}
    return np.array([place.get(sensor, -1) for sensor in sensors.tolist()], np.intp)
