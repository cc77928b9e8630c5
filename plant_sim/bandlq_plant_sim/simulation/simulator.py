"""Run the plant against gateways, in lockstep or against the wall clock."""

import gc
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from time import monotonic, time

import numpy as np

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_model.arrays import Floats
from bandlq_model.errors import RunError, writing
from bandlq_model.plant.integrator import simulation_integrator
from bandlq_plant_sim.experiment import Experiment, Pacing, save_run
from bandlq_plant_sim.links.frames import IoPort
from bandlq_plant_sim.links.interface import Port
from bandlq_plant_sim.simulation.actuators import Actuators
from bandlq_plant_sim.simulation.logbook import Logbook
from bandlq_plant_sim.simulation.motion import Motion
from bandlq_plant_sim.simulation.sensors import Sensors

_DIVERGED = 1e9  # times the target, from which no run comes back
_RESTART_S = 60.0
_GONE_S = 3.0  # a shorter silence at the end may be a busy machine


def simulate(
    experiment: Experiment,
    address: str | Sequence[GatewayConfig],
    folder: Path,
    stop: int,
    *,
    start_timeout_s: float = math.inf,
    step_timeout_s: float = 30.0,
    on_step: Callable[[int], None] = lambda _steps: None,
    on_cue: Callable[[int], None] = lambda _step: None,
    on_ready: Callable[[], None] = lambda: None,
    patient: bool = False,
) -> None:
    """Serve gateways on `address`, and write the trace and the record into `folder`.

    With configurations in place of an address, it plays the devices that they are wired to.
    `on_cue` is called before each step in `experiment.cues`. With devices it is also called after
    the last step, while they can still take a safe output.
    `on_ready` is called once gateways can connect.
    If `patient`, a run against the wall clock outlasts any silence, and is judged at its end.

    A run that fails, or is stopped through the descriptor `stop`, writes the steps that it
    finished and raises RunError.
    """
    port = _open_port(experiment, address, stop)
    failure: str | None = "It crashed."
    try:
        integrator, integration_error = simulation_integrator(
            experiment.truth.plant, experiment.period_s
        )
        motion = Motion(experiment.truth, integrator)
        run = Run(experiment, port, motion, on_cue, timeout_s=step_timeout_s, patient=patient)
        try:
            gc.freeze()  # a full collection of scipy's objects would take many periods
            on_ready()
            port.await_gateways(monotonic() + start_timeout_s)
            for step in range(experiment.steps):
                run.step()
                on_step(step + 1)
            failure = None
        except RunError as error:
            failure = str(error)
            raise
        finally:
            gc.unfreeze()
            if run.log.steps:
                run.save(folder, failure, integration_error)
        if not isinstance(address, str):
            on_cue(experiment.steps)
    finally:
        port.close(failure)


def _open_port(experiment: Experiment, address: str | Sequence[GatewayConfig], stop: int) -> Port:
    if isinstance(address, str):
        return IoPort(experiment, address, stop)
    from bandlq_plant_sim.links.devices import FieldPort  # which loads pymodbus and paho

    return FieldPort(experiment, address, stop)


class Run:
    """The plant against the gateways behind a port. Unless `may_diverge`, that ends the run."""

    def __init__(
        self,
        experiment: Experiment,
        port: Port,
        motion: Motion,
        on_cue: Callable[[int], None] = lambda _step: None,
        *,
        timeout_s: float = math.inf,
        patient: bool = False,
        may_diverge: bool = False,
    ) -> None:
        self._experiment, self._port, self._on_cue = experiment, port, on_cue
        self._lockstep, self._timeout_s = experiment.mode == Pacing.LOCKSTEP, timeout_s
        self._patient = (patient or bool(experiment.faults.kill_broker)) and not self._lockstep
        self._motion = motion
        self._absurd = None if may_diverge else _DIVERGED * experiment.largest_target()
        self._sensors = Sensors(experiment.faults)
        self._actuators = Actuators(experiment, port.relays)
        self._cues = experiment.cues
        self._origin = math.nan  # the wall time of step 0
        self.log = Logbook(experiment, port.clients)

    def step(self) -> tuple[Floats, Floats]:
        """Gives the true readings, and the commands that followed."""
        experiment, motion, k = self._experiment, self._motion, self.log.steps
        if k == 0:
            self._begin()
        y = motion.readings()
        if self._absurd is not None and not math.sqrt(np.vdot(y, y)) < self._absurd:
            raise RunError(f"The loop diverged at step {k}. Is the period too long?")
        if k in self._cues:
            self._cue(k)
        y_read = self._sensors.read(k, y)
        self._actuators.begin(k)
        (self._in_lockstep if self._lockstep else self._in_real_time)(k, y_read)
        if not self._patient and (silence := self._silence()):
            raise RunError(silence)
        if self.log.needs_state or not motion.leaps:
            self.log.note_state(motion.state())
        self.log.finish_step(y, y_read, self._actuators)
        motion.advance(k, experiment.truth.applied(k, u := self._actuators.mean.copy()))
        return y, u

    def save(self, folder: Path, failure: str | None, integration_error: float) -> None:
        record = self.log.record(self._actuators) | {
            "integrator": {
                "substeps": self._motion.integrator.substeps,
                "estimated_error": integration_error,
            },
            "error": failure or self._absence(),
        }
        with writing(folder):
            save_run(folder, self.log.trace(), record)

    def _begin(self) -> None:
        for client in self._port.clients.values():
            if client.safe is not None:
                self._actuators.safe[client.actuators] = client.safe
        self._origin, period_s = monotonic(), self._experiment.period_s
        if self._port.lead:
            self._origin += (-time() - self._port.lead * period_s) % period_s

    def _cue(self, k: int) -> None:
        kills, clients = self._experiment.faults.kill, self._port.clients
        for client in (clients[kill.gateway] for kill in kills if kill.start == k):
            client.is_killed(k)
        self._on_cue(k)
        for client in (clients[kill.gateway] for kill in kills if kill.end == k):
            self._port.expect_back(client, k, monotonic() + _RESTART_S if self._lockstep else 0)
            if self._lockstep and client.killed:
                raise RunError(f"Gateway {client.name} was restarted, but did not come back.")

    def _in_lockstep(self, k: int, y: Floats) -> None:
        """A command acts for the whole of its period."""
        self._port.pause(until=self.log.sent[k - 1] + self._experiment.pace_s if k else 0)
        self.log.sent[k] = now = monotonic()
        self._port.send_readings(k, y, None)
        for actuators, values in self._port.commands(k, now + self._timeout_s):
            self._actuators.command(k, actuators, values, 1)
        self.log.note_answers(monotonic())

    def _in_real_time(self, k: int, y: Floats) -> None:
        """An actuator keeps its old command until the new one arrives, so latency acts."""
        period_s = self._experiment.period_s
        start = self._origin + k * period_s  # absolute, so that nothing drifts
        self._port.pause(until=start)
        self.log.sent[k] = now = monotonic()
        overrun = now > start + period_s
        if overrun:  # racing to catch up would fail the gateways for the simulator's slowness
            lost = now - start - ((now - start) % period_s if self._port.lead else 0)
            self._origin, start = self._origin + lost, start + lost
        self._port.send_readings(k, y, period_s)

        end = start + period_s
        for actuators, values in self._port.commands(k, end):
            now = monotonic()
            self._actuators.command(k, actuators, values, max(end - now, 0) / period_s)
            self.log.note_answers(now)
        self.log.note_answers(monotonic())
        self._actuators.switch(k, self._port.switchings(), end)
        for client in self._port.clients.values():
            client.watch(k, self._experiment.faults.watchdog.periods)
        self.log.overruns += overrun
        self.log.missed += overrun or self.log.answered <= k or now > end

    def _absence(self) -> str | None:
        """Names a gateway that is gone at the end, unscripted."""
        for client in self._port.clients.values():
            silence_s = (self.log.steps - 1 - client.answered) * self._experiment.period_s
            if client.left or (client.away and not client.killed and silence_s >= _GONE_S):
                return f"Gateway {client.name} stopped before the run was over."
        return None

    def _silence(self) -> str | None:
        """Names the gateways that have owed a command for too long."""
        oldest = self.log.answered
        if (
            oldest >= self.log.sent.size
            or not monotonic() - self.log.sent[oldest] >= self._timeout_s
        ):
            return None
        clients = self._port.clients.values()
        silent = ", ".join(c.name for c in clients if c.answered < oldest and not c.killed)
        return f"No command for step {oldest} came from {silent} in {self._timeout_s:g} s."
