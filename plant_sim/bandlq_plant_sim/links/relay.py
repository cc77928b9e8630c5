"""The process that carries an external gateway's frames between MQTT and the simulator.

Arguments: CONFIG REPORT LOG PATIENCE_S NAMES, then the command that starts the gateway, unless the
user does. NAMES has all the run's external gateways, with commas between. LOG is where standard
error goes. After a failure, its last line says why.
"""

import json
import math
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import zmq

from bandlq_controller.config.addresses import split_broker
from bandlq_controller.config.file import load_config
from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.frames import Frame, FrameError, Kind, decode, encode
from bandlq_controller.system.shutdown import stop_signal, stop_when_stdin_closes
from bandlq_controller.transport.mqtt_session import MqttSession
from bandlq_controller.transport.zmq_sockets import Context, Socket, open_socket, waiting
from bandlq_model.errors import RunError
from bandlq_plant_sim.links.fingerprint import difference

SIMULATOR = "simulator"
_CHORES_EVERY_S = 0.025
_LINGER_S, _FAREWELL_S = 0.3, 2.0  # for the last frame to leave, and for the program to end
Program = subprocess.Popen[bytes]


class Relay:
    """To the simulator it is that gateway, with a new socket for each of the gateway's boots."""

    def __init__(self, config: GatewayConfig, externals: Sequence[str]) -> None:
        assert config.mqtt
        self._config, self._externals = config, externals
        self._topic = f"{config.mqtt.prefix}/{SIMULATOR}/"
        self._inbox: deque[tuple[str, bytes]] = deque(maxlen=1024)
        self.session = MqttSession(
            config.mqtt,
            config.folder,
            f"{config.mqtt.prefix}/+/{SIMULATOR}",
            lambda topic, data: self._inbox.append((topic.split("/")[-2], data)),
        )
        self._context: Context = zmq.Context()
        self._socket: Socket | None = None
        self._poller, self._chores_due = zmq.Poller(), 0.0
        self._poller.register(self.session.descriptor, zmq.POLLIN)
        self._last: dict[str, Any] = {}  # the details of its last command
        self._checked = False
        self.boots: list[int] = []
        self.ended = False

    def close(self) -> None:
        self.session.close()
        self._context.destroy()

    def carry(self) -> None:
        """Pass on what has come, or wait a moment for it."""
        self._pump()
        while self._inbox:
            self._from_gateway(*self._inbox.popleft())
        for data in waiting(self._socket) if self._socket else ():
            self.session.publish(self._topic + self._config.name, data)
            if (frame := decode(data)).kind is Kind.END:
                self.ended = True
                if "error" in frame.details:
                    raise RunError(f"The simulator says: {frame.details['error']}")

    def dismiss(self, error: str, program: Program | None) -> None:
        """End the run for the gateway, unless the simulator has, and give it time to go."""
        if not self.ended:
            self._end(self._config.name, error)
        give_up = monotonic() + (_FAREWELL_S if program and self.boots else _LINGER_S)
        while monotonic() < give_up and not (program and program.poll() is not None):
            self._pump()

    def status(self) -> dict[str, Any]:
        """As much of a gateway's status as its last command tells."""
        name, data, alarms = self._config.name, self._last.get("tripped"), []
        if self._last.get("stopped") is True:
            alarms.append(("stopped", "the fleet", f"{name} is stopped."))
        if type(data) is bytes:
            for number in np.frombuffer(data, "<u4", len(data) // 4).tolist():
                sensor = f"sensor {self._config.sensor_label(number)}"
                alarms.append(("tripped", sensor, f"A trip at {sensor} holds {name} safe."))
        return {
            "name": name,
            "counts": {},
            "alarms": [dict(zip(("name", "subject", "cause"), a, strict=True)) for a in alarms],
            "settings_checked": self._checked,
        }

    def _pump(self) -> None:
        self._poller.poll(round(1000 * _CHORES_EVERY_S))
        self.session.receive()
        if monotonic() >= self._chores_due:
            self.session.maintain()
            self._chores_due = monotonic() + _CHORES_EVERY_S

    def _from_gateway(self, sender: str, data: bytes) -> None:
        name = self._config.name
        if sender != name and sender in self._externals:
            return
        try:
            frame = decode(data)
        except FrameError:
            return
        if frame.sender != sender:
            return
        if frame.kind is Kind.WIRING and sender != name:
            self._end(sender, f"{sender} is not an external gateway of this run.")
            raise RunError(f"The run waits for {name}, but a program came as {sender}.")
        if sender != name:
            return
        if frame.boot in self.boots[:-1]:
            raise RunError(f"Two programs are running as {name}. Stop one of them.")
        if frame.boot not in self.boots:
            if frame.kind is not Kind.WIRING:
                return
            self._check(frame)
            self._connect(frame.boot)
        if frame.kind is Kind.COMMAND:
            self._last = frame.details
        with suppress(zmq.Again):  # the queue is full, so the simulator is not listening
            assert self._socket
            self._socket.send(data, zmq.NOBLOCK)

    def _check(self, wiring: Frame) -> None:
        config, details = self._config, wiring.details
        start = f"The external gateway {config.name}"
        if wiring.design != config.design:
            raise RunError(f"{start} is of the design {wiring.design!r}, not of {config.design!r}.")
        self._checked = "fingerprint" in details
        if self._checked and (other := difference(config, details["fingerprint"])):
            raise RunError(f"{start} was generated for {other}.")
        for key, numbers in (("sensors", config.sensors), ("actuators", config.law.actuators)):
            if details.get(key) != numbers.astype("<u4").tobytes():
                raise RunError(f"{start} has other {key} than the run's partition gives it.")

    def _connect(self, boot: int) -> None:
        if self._socket:
            self._poller.unregister(self._socket)
            self._socket.close()
        self.boots.append(boot)
        self._socket = open_socket(self._context, zmq.DEALER, linger_ms=200)  # for a safe output
        self._socket.routing_id = b"%s %d" % (self._config.name.encode()[:200], boot)
        self._socket.connect(self._config.driver.address)
        self._poller.register(self._socket, zmq.POLLIN)

    def _end(self, name: str, error: str) -> None:
        frame = Frame(Kind.END, self._config.design, SIMULATOR, 0, details={"error": error[:250]})
        self.session.publish(self._topic + name, encode(frame))


@contextmanager
def _running(command: Sequence[str], config: GatewayConfig) -> Iterator[Program]:
    """A shell kills the program's group when its input closes, so however this process dies."""
    assert config.mqtt
    host, port, _ = split_broker(config.mqtt.broker)
    guard = ["sh", "-c", "read -r _; kill -9 0"]
    with subprocess.Popen(guard, stdin=subprocess.PIPE, process_group=0) as group:
        try:
            program = subprocess.Popen(
                [*command, host, str(port), config.mqtt.prefix],
                stdin=subprocess.DEVNULL,
                stdout=sys.stderr,
                process_group=group.pid,
            )
        except OSError as error:
            raise RunError(
                f"The external gateway {config.name} could not start: {command[0]}: "
                f"{error.strerror}."
            ) from None
        try:
            yield program
        finally:
            program.kill()
            program.wait()


def _obituary(name: str, status: int, log: Path) -> str:
    how = f"exited with status {status} before the run was over."
    if status < 0:
        how = f"was killed by signal {-status} ({signal.strsignal(-status)})."
    last = log.read_text(errors="replace").strip().rpartition("\n")[2][:200]
    return f"The external gateway {name} {how}" + f" Its last line was {last!r}." * bool(last)


def main(path: str, report: str, log: str, patience_s: str, names: str, *command: str) -> int:
    stop_when_stdin_closes()
    config, program, failure = load_config(Path(path)), None, ""
    give_up = monotonic() + float(patience_s)
    with stop_signal() as stop, ExitStack() as stack:
        relay = stack.enter_context(closing(Relay(config, names.split(","))))
        try:
            while not (relay.ended or zmq.select([stop], [], [], 0)[0]):
                relay.carry()
                if command and not program and relay.session.connected:
                    program = stack.enter_context(_running(command, config))
                if program and not relay.ended and (status := program.poll()) is not None:
                    raise RunError(_obituary(config.name, status, Path(log)))
                if monotonic() > (give_up := math.inf if relay.boots else give_up):
                    raise RunError(
                        f"The external gateway {config.name} did not come in {patience_s} s. It "
                        "must send its wiring through the run's broker, under the run's prefix."
                    )
        except RunError as error:
            failure = str(error)
        relay.dismiss(failure or "The run was broken off.", program)
        facts = relay.status() | {"exit_status": program.poll() if program else None}
    if failure:
        print(f"\n{failure}", file=sys.stderr)
        return 1
    Path(report).write_text(json.dumps(facts), encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
