"""The gateways' cores in one process, in lockstep, with their frames passed in memory."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bandlq_controller.config.gateway import DriverConfig, GatewayConfig
from bandlq_controller.core.gateway import Gateway, Kept, Outgoing, Reading
from bandlq_controller.core.interlock import Switch
from bandlq_controller.frames import Floats

_NOW = 0.0  # In lockstep with a simulator, a core tells the time by the steps alone.


class Cores:
    """It does for each core what the daemon does.

    `gateways` has those that are running, and `modes` the worst mode of each one's last command.
    """

    def __init__(self, configs: Sequence[GatewayConfig]) -> None:
        self.gateways = {each.name: Gateway(_simulated(each), boot=1) for each in configs}
        self._ordered = {name: gateway.config for name, gateway in self.gateways.items()}
        self._actuators = 1 + max(int(each.law.actuators.max()) for each in configs)
        self.modes: dict[str, int] = {}
        self._killed: dict[str, Gateway] = {}
        self._announced: dict[str, int] = {}  # each one's `protection.changes`, as last told
        self._serial, self._stopped = 0, False
        self._announce()

    def step(self, step: int, y: Floats) -> Floats:
        """The whole plant's commands for its readings. Those of a killed gateway are NaN."""
        away, u = tuple(self._killed), np.full(self._actuators, np.nan)
        frames = []
        for gateway in self.gateways.values():
            reading = Reading(step, y.take(gateway.config.sensors), None, away=away)
            frames += gateway.sample(reading, _NOW)
        self._deliver(frames)
        for name, gateway in self.gateways.items():
            command = gateway.tick(_NOW)
            assert command, "each step must be later than the last"
            u[gateway.config.law.actuators], self.modes[name] = command.values, command.mode
        self._announce()
        return u

    def adopt(self, configs: Sequence[GatewayConfig]) -> None:
        """Make a live change, such as a new set point, for the same wiring."""
        for config in configs:
            revision = self._ordered[config.name].revision + 1
            self._ordered[config.name] = replace(_simulated(config), revision=revision)
        self._catch_up(self.gateways.values())

    def switch(self, stopped: bool) -> None:
        """Stop or resume, as an operator does. A resume clears the trips too."""
        self._serial, self._stopped = self._serial + 1, stopped
        self._catch_up(self.gateways.values())

    def kill(self, name: str) -> None:
        self._killed[name] = self.gateways.pop(name)

    def restart(self, name: str) -> None:
        """It starts from what a daemon keeps on disk, and learns the rest from its neighbours."""
        old = self._killed.pop(name)
        kept = Kept(
            old.protection.interlock, old.controllers.memory(), old.sequencer.clock.position
        )
        gateway = self.gateways[name] = Gateway(old.config, old.boot + 1, kept)
        neighbours = [self.gateways[peer] for peer in gateway.links if peer in self.gateways]
        for neighbour in neighbours:
            self._deliver(gateway.greet(neighbour.config.name) + neighbour.greet(name))
        self._catch_up([each for each in (gateway, *neighbours) if each.ahead])

    def _catch_up(self, gateways: Iterable[Gateway]) -> None:
        frames = []
        for gateway in gateways:
            if gateway.config is not (config := self._ordered[gateway.config.name]):
                frames += gateway.adopt(config, _NOW)
            if (interlock := gateway.protection.interlock).serial < self._serial:
                gateway.switch(Switch(self._serial, self._stopped, interlock.trips), _NOW)
        self._deliver(frames)
        self._announce()

    def _announce(self) -> None:
        """Tell the neighbours of each new stop or trip, also over links that carry no samples."""
        while news := [
            gateway
            for name, gateway in self.gateways.items()
            if gateway.protection.changes != self._announced.get(name)
        ]:
            for gateway in news:
                self._announced[gateway.config.name] = gateway.protection.changes
                self._deliver([gateway.hello(peer) for peer in gateway.links])

    def _deliver(self, frames: list[Outgoing]) -> None:
        for frame in frames:
            if gateway := self.gateways.get(frame.peer):
                gateway.receive(frame.data)


def _simulated(config: GatewayConfig) -> GatewayConfig:
    return replace(config, driver=DriverConfig("simulator", ""))
