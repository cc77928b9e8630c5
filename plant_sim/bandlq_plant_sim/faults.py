"""A faults file: what goes wrong during a test, and when."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats, Indices
from bandlq_controller.tables import from_table, read_toml
from bandlq_model.errors import InputError, located


@dataclass(frozen=True, eq=False, kw_only=True)
class Span:
    """The steps from `start` up to, and without, `end`."""

    start: int = 0
    end: int | None = None

    def __post_init__(self) -> None:
        if self.start < 0 or (self.end is not None and self.end <= self.start):
            raise ConfigError("start must be at least 0, and end above it.")

    def covers(self, step: int) -> bool:
        return self.start <= step and (self.end is None or step < self.end)


@dataclass(frozen=True, eq=False, kw_only=True)
class Load(Span):
    value: Floats
    nodes: Indices | None = None


@dataclass(frozen=True, eq=False)
class Mismatch:
    """Factors on the model's matrices. B may have one for each actuator."""

    E: float = 1.0
    A: float = 1.0
    B: Floats = field(default_factory=lambda: np.ones(()))

    def __post_init__(self) -> None:
        if not (0 < self.E < math.inf and 0 < self.A < math.inf):
            raise ConfigError("E and A must be positive and finite.")


@dataclass(frozen=True, eq=False)
class Faults:
    plant: Mismatch = field(default_factory=Mismatch)
    load: tuple[Load, ...] = ()

    @property
    def last_change(self) -> int:
        return max((span.end or span.start for span in self.load), default=0)


def load_faults(path: Path) -> Faults:
    with located(path):
        try:
            return from_table(Faults, read_toml(path))
        except ConfigError as error:
            raise InputError(str(error)) from None
