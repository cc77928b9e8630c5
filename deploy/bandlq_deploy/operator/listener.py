"""Ask every gateway for its status, again and again. A query is all that is ever sent."""

import secrets
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic

import numpy as np

from bandlq_controller.frames import Floats, Frame, FrameError, decode
from bandlq_controller.monitoring.status import open_status
from bandlq_deploy.fleet_file import FleetFile, Member
from bandlq_deploy.operator.client import OTHER_KEY, Answers, Status, order_keys, status_query
from bandlq_deploy.operator.connections import open_connections

SILENT_S = 2.0
_WINDOW_S, _MARKS = 5.0, 5
_REDIAL_S, _EAGER_S, _GLANCE_S = 10.0, 0.25, 0.05


@dataclass(frozen=True, eq=False)
class Heard:
    """A gateway's answer. The arrays follow its wired sensors, or its actuators."""

    status: Status
    boot: int
    asked: float  # so it is no older than this
    y: Floats
    u: Floats
    y_ss: Floats
    low: Floats
    high: Floats
    earlier: deque[tuple[float, Status]] = field(default_factory=deque)

    @property
    def before(self) -> Status:
        """Its status some seconds ago, in the same boot."""
        return self.earlier[0][1]


class Listener:
    def __init__(self, fleet: FleetFile, interval_s: float) -> None:
        self._keys = order_keys(fleet)
        self._members: Mapping[str, Member] = {m.name: m for m in fleet.gateways}
        self._fleet, self._connections = fleet, open_connections(fleet)
        self._interval_s = interval_s
        self.began = self._dialled = monotonic()
        self.heard: dict[str, Heard] = {}
        self._queries: dict[int, float] = {}  # when each was sent
        self._number = -1
        self._pending = set(self._members)
        self._problems: dict[str, tuple[float, str]] = {}

    @property
    def patience_s(self) -> float:
        """For how long an answer counts as present."""
        return SILENT_S + self._interval_s

    def ask(self) -> float:
        """Gives the time to ask again: soon, if the query may have come before the connection."""
        now, self._number = monotonic(), secrets.randbits(62)
        connecting = self._pending and now - self._dialled < SILENT_S
        self._queries = {n: t for n, t in self._queries.items() if now - t < self.patience_s}
        self._queries[self._number], self._pending = now, set(self._members)
        query = status_query(self._number)
        for name in self._members:
            self._connections.send(name, query)
        return now + (min(self._interval_s, _EAGER_S) if connecting else self._interval_s)

    def listen(self, until: float) -> None:
        """It ends early if every gateway has answered the last query."""
        while True:
            left = until - monotonic() if self._pending else 0.0
            for name, data in self._connections.receive(min(max(left, 1e-3), _GLANCE_S)):
                with suppress(FrameError):
                    if self._take(name, decode(data)) == self._number:
                        self._pending.discard(name)
            if not self._pending or monotonic() >= until:
                return

    def answers(self, now: float) -> Answers:
        answers = Answers()
        for name in self._members:
            heard, (when, problem) = self.heard.get(name), self._problems.get(name, (0.0, ""))
            if heard and now - heard.asked < self.patience_s:
                answers.statuses[name] = heard.status
            elif problem and now - when < self.patience_s:
                answers.silent[name] = problem
            else:
                answers.silent[name] = self._connections.why_silent(name)
        return answers

    def redial(self, fleet: FleetFile, now: float) -> None:
        """ZeroMQ never tries again after a refused handshake, as from a gateway with old keys."""
        if any(member.key for member in fleet.gateways) and now - self._dialled > _REDIAL_S:
            self._dialled, connections = now, open_connections(fleet)
            self._connections.close()
            self._connections = connections

    def close(self) -> None:
        self._connections.close()

    def _take(self, name: str, frame: Frame) -> int | None:
        """The number of the query that it answers. Other operators' answers come here too."""
        member, asked = self._members.get(name), self._queries.get(frame.step)
        if member is None or asked is None:
            return None
        status = open_status(frame, frame.step, self._keys[name])
        p, m = member.sensors.size, member.actuators.size
        if status is None:
            self._problems[name] = asked, OTHER_KEY
        elif frame.values.size != 2 * p + 3 * m:
            self._problems[name] = asked, "It answers, but is not wired as fleet.toml says."
        elif (last := self.heard.get(name)) is None or asked > last.asked:
            earlier = last.earlier if last and last.boot == frame.boot else deque(maxlen=_MARKS)
            spacing_s = max(_WINDOW_S / _MARKS, self._fleet.period_s)
            if not earlier or asked - earlier[-1][0] >= spacing_s:
                earlier.append((asked, status))
            y, u, y_ss, low, high = np.split(frame.values, np.cumsum([p, m, p, m]))
            self.heard[name] = Heard(status, frame.boot, asked, y, u, y_ss, low, high, earlier)
        return frame.step
