"""Try a weight on small dense windows of the plant, without designing for it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_design.coarse.model import CoarseModels
from bandlq_design.coarse.window import Sampled, Window
from bandlq_design.dense.discrete import riccati, stationary
from bandlq_design.output_gain.on_its_loop import descended
from bandlq_design.settling.step import Step, bands, settling_seconds
from bandlq_design.sparsity.natural import Natural
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

_WINDOW_STATES, _WINDOW_STEPS = 260, 60
_SPARE_GAIN = 1.3
_NO_GAIN = 1e-12  # where a fit starts. Zero would leave it no pattern.


class WindowTrial:
    """The step of one window, under the best feedback of its whole state."""

    def __init__(
        self,
        window: Window,
        natural: Natural,
        move: Floats,
        wanted_s: float,
        period_s: float | None,
    ) -> None:
        self._window, self._wanted_s, self._period_s = window, wanted_s, period_s
        self._step_s = max(wanted_s / _WINDOW_STEPS, period_s or 0.0)
        self._plant: Sampled = window.sampled(self._step_s)
        order, scale = natural.outputs.order[window.sensors], natural.outputs.scale[window.sensors]
        A, _, C, _ = window.continuous
        rests = la.null_space(np.hstack([np.eye(len(A)) - self._plant.A, -self._plant.B]))
        goal = rests @ la.lstsq(C @ rests[: len(A)], scale * move[order], cond=1e-4)[0]
        band = scale * bands(natural.users_plant, move)[order]
        self.step = Step(goal[: len(A)], goal[len(A) :], band)

    def first_guess(self) -> float:
        """The factor at which an input costs about as much as what it does in the wanted time."""
        (A, B, C, _), plant = self._window.continuous, self._plant
        G = C @ la.lstsq(4 / self._wanted_s * np.eye(len(A)) - A, B)[0]
        worth = abs(la.eigvals(G.T @ plant.Q @ G, plant.R)).max()
        return float(1 / worth) if worth else 1.0

    def own_seconds(self) -> float:
        return self._seconds_of(self._plant.A)

    def seconds(self, factor: float) -> float:
        """Infinite unless the loop has some gain to spare when its commands come a period late."""
        A, B, C = self._plant.A, self._plant.B, self._plant.C
        try:
            P = riccati(A, B, self._plant.R, factor * C.T @ self._plant.Q @ C)
        except (DesignError, ValueError):
            return math.inf
        F = la.solve(self._plant.R + B.T @ P @ B, B.T @ P @ A)
        return self._seconds_with(F)

    def static_seconds(self, factor: float) -> float:
        """Likewise, under the static gain that is fitted for that weight."""
        plant, m, p = self._plant, self._window.actuators.size, self._window.sensors.size
        weighted = replace(plant, Q=factor * plant.Q)
        every = np.arange(m)
        alone = replace(self._window, actuators=every, sensors=np.arange(p), core=every)
        K, saved = descended(weighted, alone, sp.csr_array(np.full((m, p), _NO_GAIN)))
        return self._seconds_with(K @ plant.C) if saved else math.inf

    def _seconds_with(self, F: Floats) -> float:
        A, B = self._plant.A, self._plant.B
        late = np.block([[A, B], [-_SPARE_GAIN * F, np.zeros((len(F), len(F)))]])
        if self._step_s == self._period_s and stationary(late, np.eye(len(late))) is None:
            return math.inf
        return self._seconds_of(A - B @ F)

    def _seconds_of(self, loop: Floats) -> float:
        def errors(x: Floats) -> Iterator[Floats]:
            while True:
                yield self._plant.C @ x
                x = loop @ x

        return settling_seconds(errors(-self.step.x), self.step.band, self._step_s, self._wanted_s)


def trial_windows(natural: Natural, move: Floats, wanted_s: float) -> list[Window]:
    """The whole plant, or else the zones about the largest move, in the middle and at one end."""
    windows = CoarseModels(natural, 4 / wanted_s).for_fitting()
    zones = windows.zones
    if windows.size(np.arange(zones.count)) <= _WINDOW_STATES:
        return [windows.whole()]
    largest = zones.of_sensors[abs(move[natural.outputs.order]).argmax()]
    found = []
    for zone in dict.fromkeys([int(largest), zones.count // 2, 0]):
        core, hops = np.array([zone]), 4
        while hops > 1 and windows.size(zones.around(core, hops)) > _WINDOW_STATES:
            hops -= 1
        found.append(windows.around(core, hops))
    return [window for window in found if window.sensors.size]
