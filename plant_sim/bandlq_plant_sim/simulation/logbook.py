"""What the simulator notes while it runs, and the trace and the record that come of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bandlq_controller.core.controllers import Mode
from bandlq_model.arrays import Floats
from bandlq_plant_sim.experiment import Experiment, Trace
from bandlq_plant_sim.links.interface import NO_MODE, Client
from bandlq_plant_sim.simulation.actuators import Actuators

_FRAMES, _FRAME_VALUES = 100, 10_000_000  # the most that are kept of the whole state
_SAFE = int(Mode.SAFE)


def frame_stride(experiment: Experiment) -> int:
    """The steps from one state that is kept to the next."""
    return -(-experiment.steps // max(min(_FRAMES, _FRAME_VALUES // experiment.plant.states), 1))


class Logbook:
    def __init__(self, experiment: Experiment, clients: Mapping[str, Client]) -> None:
        self._experiment, self._clients = experiment, clients
        plant, steps = experiment.plant, experiment.steps
        # Filled now, so that no page is first touched inside the loop.
        self._y, self._u = (np.full((steps, n), np.nan) for n in (plant.sensors, plant.actuators))
        self._y_read = self._y.copy() if experiment.faults.sensor else None
        self.sent, self._latency = np.full(steps, np.nan), np.full(steps, np.nan)
        self._modes = bytearray()
        self._stride = frame_stride(experiment)
        self._frames = np.full((-(-steps // self._stride), plant.states), np.nan)
        self._x, self._coldest, self._hottest = experiment.start, np.inf, -np.inf
        self._nodes = plant.body.states  # an actuator's lag is in another unit
        self.steps = self.missed = self.overruns = self._mostly_safe = 0
        self.answered = 0  # how many steps every gateway has answered

    def note_answers(self, now: float) -> None:
        """Time the steps that every gateway has now answered, but for those that were killed."""
        alive = [client.answered for client in self._clients.values() if not client.killed]
        done = slice(self.answered, max(min(alive, default=self.steps) + 1, self.answered))
        self.answered = done.stop
        if alive:
            self._latency[done] = now - self.sent[done]

    @property
    def needs_state(self) -> bool:
        """Whether the trace holds the state of this step."""
        return self.steps % self._stride == 0 or self.steps == self._experiment.steps - 1

    def note_state(self, x: Floats) -> None:
        self._x = x
        if self.steps % self._stride == 0:
            self._frames[self.steps // self._stride] = x
        x = x[: self._nodes]
        self._coldest, self._hottest = min(self._coldest, x.min()), max(self._hottest, x.max())

    def finish_step(self, y: Floats, y_read: Floats, actuators: Actuators) -> None:
        k, u, clients = self.steps, actuators.shown, self._clients.values()
        self._y[k], self._u[k] = y, u
        if self._y_read is not None:
            self._y_read[k] = y_read
        self._modes.extend([(NO_MODE if each.away else each.mode) % 256 for each in clients])
        if safe := [each.actuators for each in clients if each.mode == _SAFE]:
            self._mostly_safe += int(2 * (u == actuators.safe)[np.concatenate(safe)].sum() > u.size)
        self.steps += 1

    def trace(self) -> Trace:
        n, experiment = self.steps, self._experiment
        u_applied = None
        if experiment.faults.dead_actuator:
            u_applied = np.array([experiment.truth.applied(k, self._u[k]) for k in range(n)])
        columns = [list(self._clients).index(name) for name in self._names()]
        modes = np.frombuffer(self._modes, np.int8).reshape(n, -1)[:, columns]
        return Trace(
            np.arange(n, dtype=np.float64) * experiment.period_s,
            self._y[:n],
            self._u[:n],
            self._latency[:n],
            self._x,
            None if self._y_read is None else self._y_read[:n],
            u_applied,
            modes if (modes != NO_MODE).any() else None,
            np.arange(0, n, self._stride),
            self._frames[: -(-n // self._stride)],
        )

    def record(self, actuators: Actuators) -> dict[str, Any]:
        experiment, n = self._experiment, self.steps
        latency_us = 1e6 * self._latency[~np.isnan(self._latency)]
        figures = [None] * 3
        if latency_us.size:
            figures = np.percentile(latency_us, [50, 99, 100]).tolist()
        u = self._u[:n]
        moves = abs(np.diff(u, axis=0)).max(initial=0, where=u[1:] != actuators.fallback)
        outages = [outage for client in self._clients.values() for outage in client.outages]
        return {
            "design": experiment.design,
            "mode": experiment.mode,
            "period": experiment.period_s,
            "steps": n,
            "gateways": len(self._clients),
            "gateway_names": self._names(),
            "tracking_error": float(experiment.tracking_error(self._y[n - 1], n - 1)),
            "missed_deadlines": self.missed,
            "simulator_overruns": self.overruns,
            "latency_us": dict(zip(("p50", "p99", "max"), figures, strict=True)),
            "state_range": [float(self._coldest), float(self._hottest)],
            "command_rate": float(moves) / experiment.period_s,
            "steps_mostly_safe": self._mostly_safe,
            "bad_commands": actuators.bad_commands,
            "watchdog_trips": actuators.trips,
            "outages": sorted(outages, key=lambda outage: (outage["start"], outage["gateway"])),
        }

    def _names(self) -> list[str]:
        return sorted(self._clients, key=lambda name: (len(name), name))  # g2 before g10
