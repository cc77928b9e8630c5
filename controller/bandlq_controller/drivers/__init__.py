"""I/O drivers: how a gateway reaches its sensors and actuators."""

from typing import Protocol

from bandlq_controller.config import GatewayConfig
from bandlq_controller.core import Command, Reading
from bandlq_controller.drivers.simulator import SimulatorDriver
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats
from bandlq_controller.sockets import Context, Socket


class Driver(Protocol):
    """No method may block, since the loop has one thread."""

    @property
    def pollable(self) -> Socket | int:
        """A socket or file descriptor that turns readable when `read` has something."""

    @property
    def finished(self) -> bool:
        """Whether the plant has gone for good, as a simulation does when it ends."""

    def start(self) -> None:
        """Begin sampling. Called once, when every neighbour has been heard."""

    def read(self) -> Reading | None:
        """The newest reading that has not been returned before."""

    def write(self, command: Command) -> None: ...

    def release(self, safe_output: Floats) -> None:
        """Apply the safe output. Called last, however the gateway stops."""


def open_driver(context: Context, config: GatewayConfig, boot: int) -> Driver:
    if config.driver.kind != "simulator":
        raise ConfigError(f'Unknown driver {config.driver.kind!r}. The only kind is "simulator".')
    return SimulatorDriver(context, config, boot)
