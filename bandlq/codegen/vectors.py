"""Test vectors: a closed loop through every rule of the core, as each gateway lived it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from bandlq.codegen import text
from bandlq.codegen.single import ACCURACY, rounding_of_commands
from bandlq.codegen.unit import Unit
from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.core.controllers import Mode
from bandlq_controller.core.gateway import WATCHDOG_PERIODS, Command, Gateway, Outgoing, Reading
from bandlq_controller.core.interlock import Switch
from bandlq_controller.faults import Fault
from bandlq_controller.frames import Frame, decode
from bandlq_deploy.fleet.cores import Cores
from bandlq_deploy.fleet.rows import Rows
from bandlq_deploy.fleet_file import Member
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.plant.integrator import simulation_integrator

_DOUBLE_ACCURACY = 1e-7
# The vectors share a small flash with the law.
_NUMBERS, _STAGES, _SHORTEST, _LONGEST = 16_000, 20, 2, 30
_LOAD, _FAR, _ROUNDINGS = 0.05, 3, 10

Event = IntEnum("Event", "END SAMPLE RECEIVE SEND COMMAND STOP RESUME TRIP RESTART AIM", start=0)


def vectors(units: Sequence[Unit]) -> list[str]:
    """The text of each one's `vectors.h`."""
    loop = _Loop(units)
    loop.script()
    # Where a float cannot resolve the readings, `check_single` says so.
    floors = _ROUNDINGS * rounding_of_commands(units[0].design) * units[0].single
    return [each.written(floors) for each in loop.recorders]


class _Recorder(Gateway):
    """A core that notes what it is given and what it answers, in the layout that check.c reads."""

    def __init__(self, config: GatewayConfig, unit: Unit) -> None:
        super().__init__(config, boot=1)
        self._unit, self.numbers = unit, list[float]()
        self._peers = {peer.name: place for place, peer in enumerate(config.peers)}
        self._firsts = np.cumsum([0, *(peer.values_sent for peer in config.peers)])
        observer = self.controllers.observer
        self._largest_states = np.zeros(observer.shared.size if observer else 0)
        self._largest_u = np.zeros(config.law.actuators.size)
        self.noting_sent = True

    def note(self, event: Event, *numbers: Any) -> None:
        self.numbers += np.hstack([event, *numbers]).astype(float).tolist()

    def sample(self, reading: Reading, now: float) -> list[Outgoing]:
        if reading.step - self.reading.step > WATCHDOG_PERIODS:
            self.note(Event.RESTART)
        self.note(Event.SAMPLE, reading.values)
        frames = super().sample(reading, now)
        if observer := self.controllers.observer:
            self._largest_states = np.fmax(self._largest_states, abs(observer.shared))
        for each in frames if self.noting_sent else ():
            peer = self._peers[each.peer]
            self.note(Event.SEND, peer, self._firsts[peer], *_message(decode(each.data)))
        return frames

    def receive(self, data: bytes, now: float | None = None) -> None:
        frame, dropped = decode(data), self.counts["old_frame"]
        super().receive(data, now)
        if self.counts["old_frame"] == dropped:
            self.note(Event.RECEIVE, self._peers[frame.sender], *_message(frame))

    def tick(self, now: float) -> Command | None:
        if command := super().tick(now):
            modes = ((command.modes == mode).sum() for mode in (Mode.DEGRADED, Mode.SAFE))
            self.note(Event.COMMAND, self._unit.commands(command.values), *modes)
            self._largest_u = np.maximum(self._largest_u, abs(command.values))
        return command

    def switch(self, order: Switch, now: float) -> None:
        self.note(Event.STOP if order.stopped else Event.RESUME)
        super().switch(order, now)

    def adopt(self, config: GatewayConfig, now: float) -> list[Outgoing]:
        frames = super().adopt(config, now)
        targets = self.controllers.targets
        self.note(Event.AIM, self.controllers.y_targets, targets.u, targets.z)
        return frames

    def written(self, floors: Floats) -> str:
        """`floors` has the least tolerance of each of the plant's commands."""
        unit, law = self._unit, self.config.law
        accuracy = ACCURACY if unit.single else _DOUBLE_ACCURACY
        spans = np.where(np.isfinite(law.high - law.low), law.high - law.low, self._largest_u)
        tables = {
            "command_tolerances": np.maximum(accuracy * spans, floors[law.actuators]),
            "value_tolerances": accuracy * self._sizes_sent(spans),
            "vectors": [*self.numbers, Event.END],
        }
        arrays = (text.array(f"static const real {n}[]", unit.reals(v)) for n, v in tables.items())
        return "\n".join([f"/* {unit.origin} */\n", *arrays])

    def _sizes_sent(self, spans: Floats) -> Floats:
        """A state is held to the size of its zone, and a reading must be passed on as it is."""
        sizes, parts = self._largest_states.copy(), [np.zeros(0)]
        if zones := self.config.law.observer:
            sizes[zones.rows] = sizes[zones.rows].max(axis=1, initial=0)[:, None]
            sizes[zones.commands] = spans
            if self.config.law.integral_gains is not None:
                sizes[zones.size :][: spans.size] = spans
        for peer in self.config.peers:
            places = self._layout.states_sent.get(peer.name, peer.sends[:0])
            parts += [np.zeros(peer.sends.size), sizes[places]]
        return np.concatenate(parts)


def _message(frame: Frame) -> list[Any]:
    details = frame.details
    side, bound = np.frombuffer(details.get("beyond", b""), "<f8").reshape(2, -1)
    beyond = [(place, side[place], bound[place]) for place in np.flatnonzero(side)]
    tripped = np.frombuffer(details.get("tripped", b""), "<u4")
    switch = details.get("switch", 0), details.get("stopped", False)
    return [frame.values.size, frame.values, len(beyond), *beyond, tripped.size, tripped, *switch]


class _Loop:
    """The design's plant under a load that changes in each stage."""

    def __init__(self, units: Sequence[Unit]) -> None:
        self._design, self._single = units[0].design, units[0].single
        design, configs = self._design, [_without_runaway(unit.config) for unit in units]
        self._absurd = units[0].absurd
        self._cores, self._step = Cores(configs), 0
        for unit in units:
            name = unit.config.name
            self._cores.gateways[name] = _Recorder(self._cores.gateways[name].config, unit)
        self.recorders = [g for g in self._cores.gateways.values() if isinstance(g, _Recorder)]
        self._integrator, _ = simulation_integrator(design.plant, configs[0].period_s)
        self._x = np.zeros(design.plant.states) if design.initial is None else design.initial
        self._random = np.random.default_rng(0)
        spans = design.limits.high - design.limits.low
        self._load = _LOAD * np.where(np.isfinite(spans), spans, abs(design.u_ss).max() or 1.0)
        # An unstable plant escapes while its actuators are held. It is then put back.
        gains = abs(design.controller().D).sum(axis=1)
        saturating = np.divide(self._load / _LOAD, gains, out=0 * gains, where=gains > 0).max()
        way = abs(design.plant.C @ self._x - design.y_ss).max()
        self._far = _FAR * max(way, saturating) or np.inf
        widest = max(
            c.sensors.size + c.law.actuators.size + sum(p.values_received + 8 for p in c.peers)
            for c in configs
        )
        self._length = int(np.clip(_NUMBERS // (_STAGES * widest), _SHORTEST, _LONGEST))
        self._largest_y = np.zeros(design.plant.sensors)

    def run(self, stages: float = 1, spoil: Callable[[Floats], None] | None = None) -> None:
        design = self._design
        load = self._load * self._random.uniform(-1, 1, self._load.size)
        for step in range(round(stages * self._length)):
            if not abs(design.plant.C @ self._x - design.y_ss).max() < self._far:
                self._x = design.x_ss
            y = design.plant.C @ self._x
            self._largest_y = np.maximum(self._largest_y, abs(y))
            if spoil:
                spoil(y)
            for each in self.recorders:
                each.noting_sent = step == 0
            u = self._cores.step(self._step, text.rounded(y) if self._single else y)
            self._step += 1
            self._x = self._integrator.advance(self._x, np.nan_to_num(u) + load, design.load)

    def script(self) -> None:
        cores, first = self._cores, max(self.recorders, key=lambda g: g.config.sensors.size)
        config = first.config
        middle = config.sensors.size // 2
        sensor = int(config.sensors[middle])

        def reads(value: float, which: int | slice = sensor) -> Callable[[Floats], None]:
            return lambda y: y.__setitem__(which, value)

        self.run(4)
        self.run(1, reads(np.nan))
        self._aim()
        self.run(1, reads(np.nan))
        self.run(2)
        limits = *config.sensor_range(), *config.trip_range()
        for sign, limit in zip((-1, 1, -1, 1), (each[middle] for each in limits), strict=True):
            if abs(limit) < self._absurd:
                step = 0.01 * (abs(limit) + self._largest_y[sensor]) or 1.0
                self.run(1, reads(limit + sign * step))
        cores.switch(stopped=False)
        self.run()
        first.note(Event.TRIP, middle)
        first.protection.trip({sensor: Fault("runaway", "", "")})
        self.run()
        cores.switch(stopped=False)
        self.run(1, reads(np.nan, slice(None, None, 2)))
        cores.switch(stopped=True)
        self.run()
        cores.switch(stopped=False)
        self.run()
        hold = max(each.config.safety.hold_periods for each in self.recorders)
        self._step += max(WATCHDOG_PERIODS, hold)
        self.run()
        if config.peers:
            cores.kill(config.peers[0].name)
            self.run(min(hold + 3, _LONGEST) / self._length)

    def _aim(self) -> None:
        """At a set point a tenth of the way back to the start, if the gateways would take it."""
        design, configs = self._design, [each.config for each in self.recorders]
        start = design.plant.C @ (0 * self._x if design.initial is None else design.initial)
        way = start - design.setpoint
        with suppress(DesignError):
            moved = design.retarget(design.setpoint + 0.1 * (way if way.any() else self._largest_y))
            if not any(each.beyond_limits(moved.y_ss[each.sensors]) for each in configs):
                rows = Rows(moved)
                laws = (rows.of(Member(c.name, c.sensors, c.law.actuators)) for c in configs)
                self._cores.adopt([replace(c, law=n) for c, n in zip(configs, laws, strict=True)])


def _without_runaway(config: GatewayConfig) -> GatewayConfig:
    return replace(config, safety=replace(config.safety, runaway="off"), impairments=())
