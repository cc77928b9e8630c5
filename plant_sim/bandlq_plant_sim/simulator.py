"""Run the plant against gateways, in lockstep or against the wall clock."""

import math
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from bandlq_model.arrays import Floats
from bandlq_model.errors import RunError, writing
from bandlq_model.integrator import accurate_integrator
from bandlq_plant_sim.experiment import Experiment, Mode, Trace, save_run
from bandlq_plant_sim.io_port import IoPort

_DIVERGED = 1e9  # a tracking error from which no run comes back


def simulate(
    experiment: Experiment,
    address: str,
    folder: Path,
    stop: int,
    *,
    start_timeout_s: float = math.inf,
    step_timeout_s: float = 30.0,
    on_step: Callable[[int], None] = lambda _steps: None,
) -> None:
    """Serve gateways on `address`, and write the trace and the record into `folder`.

    A run that fails, or is stopped through the descriptor `stop`, writes the steps that it
    finished and raises RunError.
    """
    port = IoPort(experiment, address, stop)
    failure: str | None = "It crashed."
    try:
        run = _Run(experiment, port, step_timeout_s)
        try:
            port.await_gateways(monotonic() + start_timeout_s)
            for step in range(experiment.steps):
                run.step()
                on_step(step + 1)
            failure = None
        except RunError as error:
            failure = str(error)
            raise
        finally:
            if run.steps:
                with writing(folder):
                    save_run(folder, run.trace(), run.record() | {"error": failure})
    finally:
        port.close(failure)


class _Run:
    def __init__(self, experiment: Experiment, port: IoPort, step_timeout_s: float) -> None:
        self._experiment, self._port, self._timeout_s = experiment, port, step_timeout_s
        plant, steps = experiment.truth.plant, experiment.steps
        self._integrator, self._integration_error = accurate_integrator(plant, experiment.period_s)
        self._x = self._x_sampled = np.zeros(plant.states)
        self._held = np.zeros(plant.actuators)
        # Filled now, so that no page is first touched inside the loop.
        self._y, self._u = (np.full((steps, n), np.nan) for n in (plant.sensors, plant.actuators))
        self._sent, self._latency = np.zeros(steps), np.full(steps, np.nan)
        self._origin: float | None = None  # the wall time of step 0
        self.steps = self._answered = self._missed = self._overruns = 0

    def step(self) -> None:
        experiment, k = self._experiment, self.steps
        self._y[k] = y = experiment.plant.C @ self._x
        if not experiment.tracking_error(y) < _DIVERGED:
            raise RunError(f"The loop diverged at step {k}. Is the period too long?")
        u = self._in_lockstep(y) if experiment.mode is Mode.LOCKSTEP else self._in_real_time(y)
        self._u[k] = self._held
        self._x_sampled = self._x
        self._x = self._integrator.advance(self._x, u, experiment.truth.load(k))
        self.steps += 1

    def trace(self) -> Trace:
        n = self.steps
        t = np.arange(n, dtype=np.float64) * self._experiment.period_s
        return Trace(t, self._y[:n], self._u[:n], self._latency[:n], self._x_sampled)

    def record(self) -> dict[str, Any]:
        experiment = self._experiment
        latency_us = 1e6 * self._latency[: self._answered]
        figures = (
            np.percentile(latency_us, [50, 99, 100]).tolist() if self._answered else [None] * 3
        )
        return {
            "design": experiment.design,
            "mode": experiment.mode,
            "period": experiment.period_s,
            "steps": self.steps,
            "gateways": len(self._port.clients),
            "tracking_error": float(experiment.tracking_error(self._y[self.steps - 1])),
            "missed_deadlines": self._missed,
            "simulator_overruns": self._overruns,
            "latency_us": dict(zip(("p50", "p99", "max"), figures, strict=True)),
            "integrator": {
                "substeps": self._integrator.substeps,
                "estimated_error": self._integration_error,
            },
        }

    def _in_lockstep(self, y: Floats) -> Floats:
        """Send the samples, and give the input for the whole period."""
        self._port.pause(until=0)
        self._sent[self.steps] = now = monotonic()
        self._port.send_readings(self.steps, y, None)
        for client, values in self._port.commands(self.steps, now + self._timeout_s):
            self._held[client.actuators] = values
        self._note_answers(monotonic())
        return self._held

    def _in_real_time(self, y: Floats) -> Floats:
        """Send the samples on time, and give the input averaged over the period.

        An actuator keeps its old command until the new one arrives, so latency acts on the plant.
        """
        k, period_s = self.steps, self._experiment.period_s
        if self._origin is None:
            self._origin = monotonic()
        start = self._origin + k * period_s  # absolute, so that nothing drifts
        self._port.pause(until=start)
        self._sent[k] = now = monotonic()
        overrun = now > start + period_s
        if overrun:  # racing to catch up would fail the gateways for the simulator's slowness
            self._origin, start = self._origin + now - start, now
        self._port.send_readings(k, y, period_s)

        mean, end = self._held.copy(), start + period_s
        for client, values in self._port.commands(k, end):
            now = monotonic()
            share = max(end - now, 0) / period_s
            mean[client.actuators] += share * (values - self._held[client.actuators])
            self._held[client.actuators] = values
            self._note_answers(now)
        self._note_answers(monotonic())
        self._overruns += overrun
        self._missed += overrun or self._answered <= k or now > end
        return mean

    def _note_answers(self, now: float) -> None:
        """Time the steps that every gateway has now answered, and give up on a silent one."""
        slowest = min(self._port.clients.values(), key=lambda client: client.answered)
        done = slice(self._answered, slowest.answered + 1)
        self._latency[done], self._answered = now - self._sent[done], done.stop
        if self._answered <= self.steps and now - self._sent[self._answered] >= self._timeout_s:
            silent = [c.name for c in self._port.clients.values() if c.answered < self._answered]
            raise RunError(
                f"No command for step {self._answered} came from {', '.join(silent)} "
                f"in {self._timeout_s:g} s."
            )
