"""What one gateway knows: its rows, its wiring and its neighbours."""

import re
from dataclasses import dataclass

import numpy as np

from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Indices
from bandlq_controller.law import Law

_NAME = re.compile(r"\w[\w.-]{0,62}")


@dataclass(frozen=True, eq=False)
class Peer:
    """A neighbouring gateway, and the sensors that travel each way, in frame order."""

    name: str
    address: str
    sends: Indices  # from this gateway to the peer
    receives: Indices


@dataclass(frozen=True, eq=False)
class DriverConfig:
    kind: str
    address: str


@dataclass(frozen=True, eq=False)
class GatewayConfig:
    name: str
    design: str
    period_s: float
    listen: str
    driver: DriverConfig
    sensors: Indices  # wired to this gateway
    peers: tuple[Peer, ...]
    law: Law
    allow_insecure: bool = False

    def __post_init__(self) -> None:
        names = [self.name, *(peer.name for peer in self.peers)]
        for name in names:
            if not _NAME.fullmatch(name):
                raise ConfigError(f"The name {name!r} must be letters, digits, '.', '-' or '_'.")
        if len(set(names)) < len(names):
            raise ConfigError("Two gateways have the same name.")
        if not 0 < self.period_s < np.inf:
            raise ConfigError(f"period_s must be positive and finite, not {self.period_s}.")
        heard, counts = np.unique(
            np.concatenate([self.sensors, *(peer.receives for peer in self.peers)]),
            return_counts=True,
        )
        sent = np.concatenate([self.sensors, *(peer.sends for peer in self.peers)])
        for wrong, what in (
            (heard[counts > 1], "comes from two places"),
            (np.setdiff1d(self.law.sensors, heard), "is needed, but neither wired nor received"),
            (np.setdiff1d(heard, self.law.sensors), "is wired or received, but no row uses it"),
            (np.setdiff1d(sent, self.sensors), "is sent to a peer, but not wired here"),
        ):
            if wrong.size:
                raise ConfigError(f"Sensor {wrong[0]} {what}.")
