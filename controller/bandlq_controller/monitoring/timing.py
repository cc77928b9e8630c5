"""How well the loop keeps its time, in constant memory."""

from bisect import bisect_left
from itertools import accumulate
from typing import Any

from bandlq_controller.core.gateway import Reading

# Eight buckets to the octave, from a microsecond to over two minutes.
_EDGES_US = [2 ** (eighth / 8) for eighth in range(8 * 27 + 1)]


class Histogram:
    def __init__(self) -> None:
        self._counts = [0] * (len(_EDGES_US) + 1)
        self._max_us = self._sum_us = 0.0

    def add(self, seconds: float) -> None:
        value_us = 1e6 * seconds
        self._counts[bisect_left(_EDGES_US, value_us)] += 1
        self._sum_us += value_us
        if value_us > self._max_us:
            self._max_us = value_us

    def summary(self) -> dict[str, Any]:
        """A percentile is its bucket's upper edge, so up to 9% high. `buckets` has those edges."""
        totals, edges = list(accumulate(self._counts)), [*_EDGES_US, self._max_us]
        count = totals[-1]
        figures = {
            name: round(min(edges[bisect_left(totals, share * count)], self._max_us), 1)
            for name, share in (("p50", 0.5), ("p99", 0.99), ("max", 1))
        }
        buckets = [[round(e, 2), n] for e, n in zip(edges, self._counts, strict=True) if n]
        return (figures if count else dict.fromkeys(figures)) | {
            "count": count,
            "sum": self._sum_us,
            "buckets": buckets,
        }


class Timing:
    """Latency runs from a reading's arrival to its command. Jitter is how far a reading strays
    from a period after the one before. An overrun is a step with no command within its period."""

    def __init__(self) -> None:
        self.latency, self.jitter, self.overruns = Histogram(), Histogram(), 0
        self.last_command: float | None = None
        self._step, self._began = -1, 0.0

    def note(self, reading: Reading, began: float, ended: float) -> None:
        self.latency.add(ended - began)
        if (period_s := reading.period_s) is not None:
            due = began if reading.due is None else reading.due
            self.overruns += ended > due + period_s
            if self._step >= 0:
                steps = reading.step - self._step
                self.overruns += steps - 1
                self.jitter.add(abs(began - self._began - steps * period_s))
        self._step, self._began, self.last_command = reading.step, began, ended
