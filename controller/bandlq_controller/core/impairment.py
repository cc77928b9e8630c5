"""Seeded loss and delay on the links into a gateway, for tests.

A frame's fate depends on the seed, the link and the step alone. So it is the same in every run and
on every transport, whatever the order in which frames come.
"""

import hashlib
import math
from collections import Counter, deque
from collections.abc import Iterator

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.frames import Frame

_MOST_DELAYED = 4096


class ImpairedLinks:
    def __init__(self, config: GatewayConfig, counts: Counter[str]) -> None:
        self._name, self._rules, self._counts = config.name, config.impairments, counts
        self._delayed: deque[tuple[Frame, float, float]] = deque(maxlen=_MOST_DELAYED)

    def withholds(self, frame: Frame, now: float) -> bool:
        """Whether the frame is lost, or kept for later."""
        delay = 0.0
        for number, rule in enumerate(self._rules):
            end = math.inf if rule.end is None else rule.end
            if rule.peer in (None, frame.sender) and rule.start <= frame.step < end:
                chance, spread = _draws(rule.seed, number, frame.sender, self._name, frame.step)
                if chance < rule.loss:
                    self._counts["impaired_lost"] += 1
                    return True
                delay += rule.delay_periods + spread * rule.jitter_periods
        if delay:
            self._counts["impaired_delayed"] += 1
            self._delayed.append((frame, now, delay))
        return bool(delay)

    def due_by_clock(self, now: float, period_s: float) -> Iterator[tuple[Frame, float]]:
        """The frames whose delay is over, each with the time at which it arrives."""
        return self._due([came + delay * period_s for _, came, delay in self._delayed], now)

    def due_by_step(self, step: float) -> Iterator[tuple[Frame, float]]:
        return self._due([frame.step + delay for frame, _, delay in self._delayed], step)

    def next_due(self, period_s: float) -> float:
        return min((came + delay * period_s for _, came, delay in self._delayed), default=math.inf)

    def _due(self, times: list[float], now: float) -> Iterator[tuple[Frame, float]]:
        entries = sorted(zip(times, self._delayed, strict=True), key=lambda pair: pair[0])
        self._delayed.clear()
        self._delayed.extend(entry for time, entry in entries if time > now)
        return ((entry[0], time) for time, entry in entries if time <= now)


def _draws(*identity: object) -> tuple[float, float]:
    """Two numbers that are uniform in [0, 1)."""
    digest = hashlib.sha256(repr(identity).encode()).digest()
    return int.from_bytes(digest[:6]) / 2**48, int.from_bytes(digest[6:12]) / 2**48
