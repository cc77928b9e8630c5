"""The newest state, between the observer and any number of browsers. Nothing queues for them."""

import json
from collections import deque
from itertools import takewhile
from threading import Condition, Event
from time import monotonic
from typing import Any

from bandlq.watch.chart import Chart, Sample

TREND_S, _TREND_STEP_S = 600.0, 0.09


class Bulletin:
    def __init__(self) -> None:
        self.seen = Event()
        self.scene: tuple[str, bytes] | None = None
        self._changed = Condition()
        self._number, self._read = 0, 0
        self._read_at = self._posted_at = self._began = monotonic()
        self._fleet: str | None = None
        self._state = b"null"
        self._trend: deque[tuple[int, float, float | None, int | None]] = deque()
        self._chart = Chart()

    def post(
        self, state: dict[str, Any], scene: tuple[str, bytes] | None, sample: Sample | None = None
    ) -> None:
        content, time_s = json.dumps(state, allow_nan=False).encode(), monotonic() - self._began
        with self._changed:
            if state.get("fleet") != self._fleet:
                self._fleet = state.get("fleet")
                self._trend.clear()
                self._chart.clear(self._number + 1)
            self._number, self._state, self.scene = self._number + 1, content, scene
            self._posted_at = self._began + time_s
            self._extend_trend(state, round(time_s, 2))
            self._chart.add(self._number, sample)
            self._changed.notify_all()

    def after(self, number: int, fleet: str, patience_s: float) -> bytes:
        """The state, as soon as it is not the one numbered so, with the two charts since then.

        It comes with its age, so that the page can tell if the observer hangs.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._number not in (0, number), patience_s)
            since = number if fleet == self._fleet else 0
            new = list(takewhile(lambda point: point[0] > since, reversed(self._trend)))
            latest, state, age_s = self._number, self._state, monotonic() - self._posted_at
            chart = self._chart.since(since)
        trend = [point[1:] for point in reversed(new)]
        head = {"number": latest, "age_s": round(age_s, 3), "trend": trend, "chart": chart}
        return b'%s,"state":%s}' % (json.dumps(head, separators=(",", ":"))[:-1].encode(), state)

    def note_reader(self, number: int) -> None:
        """A page has shown the state with this number."""
        with self._changed:
            self._read, self._read_at = number, monotonic()
            self._changed.notify_all()
        self.seen.set()

    def wait_until_read(self, patience_s: float) -> None:
        """So that a page that is open learns how the test ended."""
        with self._changed:
            if self.seen.is_set() and monotonic() - self._read_at < patience_s:
                self._changed.wait_for(lambda: self._read == self._number, patience_s)

    def _extend_trend(self, state: dict[str, Any], time_s: float) -> None:
        trend = self._trend
        if not state["live"]:
            if trend and trend[-1][3] is not None:  # one point makes the gap
                trend.append((self._number, time_s, None, None))
        elif not trend or time_s - trend[-1][1] >= _TREND_STEP_S:
            trend.append((self._number, time_s, state["tracking"]["error"], state["saturated"]))
            while trend[0][1] < time_s - TREND_S:
                trend.popleft()
