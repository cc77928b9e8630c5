"""The simulator's side of the link to the gateways' drivers."""

import secrets
import select
from collections.abc import Iterator
from dataclasses import dataclass
from time import monotonic
from typing import Any

import numpy as np
import zmq

from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import NO_VALUES, Frame, FrameError, Kind, decode, encode
from bandlq_controller.sockets import Context, listen, open_socket, readable
from bandlq_model.arrays import Floats, Indices
from bandlq_model.errors import InputError, RunError
from bandlq_plant_sim.experiment import Experiment


class StoppedError(RunError):
    """A signal asked the simulator to stop."""


@dataclass(eq=False)
class Client:
    """A gateway, wired as it announced itself."""

    name: str
    sensors: Indices
    actuators: Indices
    answered: int = -1  # the newest step that it has sent a command for


class IoPort:
    def __init__(self, experiment: Experiment, address: str, stop: int) -> None:
        self._experiment, self._stop, self._boot = experiment, stop, secrets.randbits(63)
        self.clients: dict[bytes, Client] = {}
        self._driven = np.zeros(experiment.plant.actuators, bool)
        self._context: Context = zmq.Context()
        self._socket = open_socket(self._context, zmq.ROUTER, linger_ms=1000)  # for END
        self._descriptor = int(self._socket.get(zmq.FD))
        try:
            listen(self._socket, address)
        except ConfigError as error:
            self._context.destroy()
            raise InputError(str(error)) from None

    def close(self, error: str | None = None) -> None:
        """Tell every gateway that the run is over."""
        for route in self.clients:
            self._send(route, Kind.END, {"error": error[:250]} if error else {})
        self._context.destroy()

    def await_gateways(self, deadline: float) -> None:
        """Return once every actuator has a gateway. A gateway announces itself when it is ready."""
        while not self._driven.all():
            if not self._wait(deadline):
                ready = ", ".join(client.name for client in self.clients.values()) or "none"
                raise RunError(
                    f"{(~self._driven).sum()} of {self._driven.size} actuators have no gateway "
                    f"yet. Ready: {ready}."
                )
            self._next_command()

    def send_readings(self, step: int, y: Floats, period_s: float | None) -> None:
        pace = {} if period_s is None else {"period_s": period_s}
        for route, client in self.clients.items():
            self._send(route, Kind.READING, pace, step, y.take(client.sensors))

    def commands(self, step: int, deadline: float) -> Iterator[tuple[Client, Floats]]:
        """Each command as it arrives, until every gateway has answered `step` or time is up."""
        missing = len(self.clients)
        while missing and self._wait(deadline):
            if arrived := self._next_command():
                client, frame = arrived
                if client.answered < frame.step <= step:
                    client.answered = frame.step
                    missing -= frame.step == step
                    yield client, frame.values

    def pause(self, until: float) -> None:
        if select.select([self._stop], [], [], max(until - monotonic(), 0))[0]:
            raise StoppedError("The simulator was stopped.")

    def _wait(self, deadline: float) -> bool:
        """Whether a message is in by the deadline. zmq's own poll rounds to a millisecond."""
        while not readable(self._socket):  # which also re-arms the descriptor
            left = deadline - monotonic()
            if left <= 0:
                return False
            if (
                self._stop
                in select.select([self._descriptor, self._stop], [], [], min(left, 60))[0]
            ):
                raise StoppedError("The simulator was stopped.")
        return True

    def _next_command(self) -> tuple[Client, Frame] | None:
        """Take one message, and deal with it unless it is a command."""
        route, *body = self._socket.recv_multipart()
        client = self.clients.get(route)
        try:
            frame = decode(body[0])
        except FrameError:
            return None
        if client is None:
            if frame.kind is Kind.WIRING and (refusal := self._admit(route, frame)):
                self._send(route, Kind.END, {"error": refusal})
            return None
        if frame.kind is Kind.LEAVE:
            raise RunError(f"Gateway {client.name} stopped before the run was over.")
        if frame.kind is not Kind.COMMAND or frame.values.size != client.actuators.size:
            return None
        return client, frame

    def _admit(self, route: bytes, frame: Frame) -> str | None:
        """Wire a gateway in, or say why not."""
        if frame.design != self._experiment.design:
            return f"I run design {self._experiment.design}, and this gateway runs another."
        try:
            sensors, actuators = (
                np.frombuffer(frame.details[key], "<u4").astype(np.int64)
                for key in ("sensors", "actuators")
            )
            self._experiment.y_ss.take(sensors)
            taken = actuators[self._driven[actuators]]
        except (IndexError, KeyError, TypeError, ValueError):
            return "This gateway's wiring does not fit the plant."
        if taken.size or not actuators.size:
            return "This gateway's actuators are driven by another one."
        self._driven[actuators] = True
        self.clients[route] = Client(frame.sender, sensors, actuators)
        return None

    def _send(
        self,
        route: bytes,
        kind: Kind,
        details: dict[str, Any],
        step: int = 0,
        values: Floats = NO_VALUES,
    ) -> None:
        frame = Frame(kind, self._experiment.design, "simulator", self._boot, step, values, details)
        self._socket.send(route, zmq.SNDMORE)
        self._socket.send(encode(frame))
