"""The simulator's link to gateways' cores in its own process."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_deploy.fleet.cores import Cores
from bandlq_model.arrays import Floats, Indices
from bandlq_plant_sim.faults.script import Kill
from bandlq_plant_sim.links.interface import Client, Port


class CorePort(Port):
    """`changes` has the configurations that are ordered before some steps."""

    def __init__(
        self,
        configs: Sequence[GatewayConfig],
        kills: Sequence[Kill] = (),
        changes: Mapping[int, Sequence[GatewayConfig]] | None = None,
    ) -> None:
        super().__init__(stop=-1)
        self.cores, self._kills, self._changes = Cores(configs), kills, changes or {}
        for each in configs:
            client = Client(each.name, each.sensors, each.law.actuators, each.safe_output())
            self.clients[each.name] = client
        self._find_driven()

    def cue(self, step: int) -> None:
        """Do what the script does to the gateways before this step."""
        for kill in self._kills:
            if kill.start == step:
                self.cores.kill(kill.gateway)
            elif kill.end == step:
                self.cores.restart(kill.gateway)
        if step in self._changes:
            self.cores.adopt(self._changes[step])
        self._find_driven()

    def send_readings(self, step: int, y: Floats, period_s: float | None) -> None:
        self._u = self.cores.step(step, y)

    def commands(self, step: int, deadline: float) -> Iterator[tuple[Indices, Floats]]:
        for name in self.cores.gateways:
            self.clients[name].answered, self.clients[name].mode = step, self.cores.modes[name]
        yield self._driven, self._u.take(self._driven)

    def expect_back(self, client: Client, step: int, deadline: float) -> None:
        client.returns(step)

    def await_gateways(self, deadline: float) -> None:
        """They are there from the start."""

    def pause(self, until: float, *descriptors: int) -> bool:
        return False

    def close(self, error: str | None = None) -> None:
        """Nothing is open."""

    def _find_driven(self) -> None:
        running = (self.clients[name].actuators for name in self.cores.gateways)
        self._driven = np.concatenate([np.empty(0, np.intp), *running])
