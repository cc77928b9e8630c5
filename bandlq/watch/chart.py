"""The readings, the set points and the commands over time, as points that a page can draw."""

from collections import deque
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from bandlq_controller.frames import Floats

MOST_CURVES = 16  # beyond that, only the lowest, the mean and the highest are drawn
_POINTS = 2400


@dataclass(frozen=True)
class Sample:
    key: str  # samples with different keys are not on one chart
    time_s: float
    span_s: float  # how far back the chart should reach
    curves: list[list[float | None]]  # of the readings, the set points and the commands


def curves(values: Floats) -> list[float | None]:
    if values.size > MOST_CURVES:
        known = values[np.isfinite(values)]
        values = np.array([known.min(), known.mean(), known.max()] if known.size else [np.nan] * 3)
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]


class Chart:
    """Each point has the number of the state that it came with, and its time. A gap has no more."""

    def __init__(self) -> None:
        self._points: deque[tuple[int, float, list[Any]]] = deque()
        self._key, self._began, self._span_s = "", 0, 0.0

    def add(self, number: int, sample: Sample | None) -> None:
        """None says that nothing is live."""
        points = self._points
        if sample is None:
            if points and points[-1][2]:
                points.append((number, points[-1][1], []))
            return
        if sample.key != self._key:
            self.clear(number)
        self._key, self._span_s = sample.key, sample.span_s
        if not points or sample.time_s - points[-1][1] >= sample.span_s / _POINTS:
            points.append((number, sample.time_s, sample.curves))
            while points[0][1] < sample.time_s - sample.span_s:
                points.popleft()

    def clear(self, number: int) -> None:
        self._points.clear()
        self._began = number

    def since(self, number: int) -> dict[str, Any]:
        """`anew` tells a page that has the state `number` to forget its earlier points."""
        new = list(takewhile(lambda point: point[0] > number, reversed(self._points)))
        points = [[time_s, *rest] for _, time_s, rest in reversed(new)]
        return {"anew": number < self._began, "span_s": self._span_s, "points": points}
