"""The simulator's side of the link to the gateways' `simulator` drivers."""

import secrets
from collections.abc import Iterator
from time import monotonic
from typing import Any

import numpy as np
import zmq

from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import NO_VALUES, Frame, FrameError, Kind, decode, encode
from bandlq_controller.transport.zmq_sockets import Context, listen, open_socket, readable
from bandlq_model.arrays import Floats, Indices
from bandlq_model.errors import InputError, RunError
from bandlq_plant_sim.experiment import Experiment
from bandlq_plant_sim.links.interface import NO_MODE, Client, Port
from bandlq_plant_sim.links.interface import StoppedError as StoppedError


class IoPort(Port):
    def __init__(self, experiment: Experiment, address: str, stop: int) -> None:
        super().__init__(stop)
        self._experiment, self._boot = experiment, secrets.randbits(63)
        self._routes: dict[bytes, Client] = {}
        self._driven = np.zeros(experiment.plant.actuators, bool)
        self._awaited: set[Client] = set()
        self._step = -1
        self._open: tuple[Floats, dict[str, Any]] | None = None  # while a step takes commands
        self._context: Context = zmq.Context()
        self._socket = open_socket(self._context, zmq.ROUTER, linger_ms=1000)  # for END
        self._socket.router_handover = True  # a link is made again before its old self has died
        self._descriptor = int(self._socket.get(zmq.FD))
        try:
            listen(self._socket, address)
        except ConfigError as error:
            self._context.destroy()
            raise InputError(str(error)) from None

    def close(self, error: str | None = None) -> None:
        """Tell every gateway that the run is over."""
        for route in self._routes:
            self._send(route, Kind.END, {"error": error[:250]} if error else {})
        self._context.destroy()

    def await_gateways(self, deadline: float) -> None:
        """A gateway announces itself when it is ready."""
        while not self._driven.all():
            if not self._wait(deadline):
                raise RunError(
                    f"{(~self._driven).sum()} of {self._driven.size} actuators have no gateway "
                    f"yet. Ready: {', '.join(self.clients) or 'none'}."
                )
            self._next_command()

    def expect_back(self, client: Client, step: int, deadline: float) -> None:
        while client.killed and self._wait(deadline):
            self._next_command()

    def send_readings(self, step: int, y: Floats, period_s: float | None) -> None:
        details: dict[str, Any] = {} if period_s is None else {"period_s": period_s}
        if away := [client.name for client in self.clients.values() if client.killed]:
            details["away"] = "\0".join(away).encode()
        self._step, self._open = step, (y, details)
        self._awaited.clear()
        for route, client in self._routes.items():
            if not client.killed:
                self._ask(route, client)

    def commands(self, step: int, deadline: float) -> Iterator[tuple[Indices, Floats]]:
        # With nobody to wait for, a gateway that is coming back must still be heard.
        while self._wait(deadline if self._awaited else 0):
            if command := self._next_command():
                yield command
            if not self._awaited:
                break
        self._open = None

    def _ask(self, route: bytes, client: Client) -> None:
        if self._open:
            y, details = self._open
            self._awaited.add(client)
            self._send(route, Kind.READING, details, self._step, y.take(client.sensors))

    def _wait(self, deadline: float) -> bool:
        """Whether a message is in by the deadline. zmq's own poll rounds to a millisecond."""
        while not readable(self._socket):  # which also re-arms the descriptor
            if monotonic() >= deadline:
                return False
            self.pause(deadline, self._descriptor)
        return True

    def _next_command(self) -> tuple[Indices, Floats] | None:
        """Take one message, and deal with it unless it sets actuators."""
        route, *body = self._socket.recv_multipart()
        client = self._routes.get(route)
        try:
            frame = decode(body[0])
        except FrameError:
            return None
        if client is None:
            if frame.kind is Kind.WIRING and (refusal := self._admit(route, frame)):
                self._send(route, Kind.END, {"error": refusal})
            return None
        if client.killed or frame.values.size != client.actuators.size:
            return None
        if frame.kind is Kind.LEAVE:
            client.left, client.mode = True, NO_MODE
            client.goes(client.answered + 1)
        elif frame.kind is Kind.COMMAND and client.answered < frame.step <= self._step:
            mode = frame.details.get("mode")
            client.answered = frame.step
            client.mode = mode if type(mode) is int and 0 <= mode < 128 else NO_MODE
            if frame.step == self._step:
                self._awaited.discard(client)
        else:
            return None
        return client.actuators, frame.values

    def _admit(self, route: bytes, frame: Frame) -> str | None:
        """Wire a gateway in, or say why not."""
        known = self.clients.get(frame.sender)
        if frame.design != self._experiment.design and not known:  # one of ours may be updated
            return f"I run design {self._experiment.design}, and this gateway runs another."
        try:
            sensors, actuators = (
                np.frombuffer(frame.details[key], "<u4").astype(np.int64)
                for key in ("sensors", "actuators")
            )
            safe = np.frombuffer(frame.details.get("safe", b""), "<f8")
            self._experiment.y_ss.take(sensors)
            taken = actuators[self._driven[actuators]]
        except (IndexError, KeyError, TypeError, ValueError):
            return "This gateway's wiring does not fit the plant."
        if known and np.array_equal(known.actuators, actuators):
            known.sensors = sensors
            self._take_back(route, known)
            return None
        if taken.size or not actuators.size:
            return "This gateway's actuators are driven by another one."
        if known:
            return "Another gateway has this one's name."
        self._driven[actuators] = True
        client = self._routes[route] = self.clients[frame.sender] = Client(
            frame.sender, sensors, actuators
        )
        if safe.size == actuators.size and np.isfinite(safe).all():
            client.safe = safe
        return None

    def _take_back(self, route: bytes, client: Client) -> None:
        (old,) = (old for old, each in self._routes.items() if each is client)
        self._send(old, Kind.END, {"error": "Another gateway of this name has taken over."})
        self._routes[route] = self._routes.pop(old)
        if self._step < 0:
            client.left, client.outages = False, []
        elif self._open and "period_s" not in self._open[1]:  # in lockstep, its neighbours wait
            client.returns(self._step)
            self._ask(route, client)
        else:
            client.returns(self._step + 1)
            self._awaited.discard(client)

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
