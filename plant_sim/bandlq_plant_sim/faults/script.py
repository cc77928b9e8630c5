"""What goes wrong during a test, and when. See docs/reference/faults-file.md."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields

import numpy as np

from bandlq_controller.config.sections import Safety
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats, Indices
from bandlq_plant_sim.faults.criteria import Criteria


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


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorFault(Span):
    kind: str
    sensors: Indices | None = None
    value: float | None = None  # where a stuck one sticks
    sigma: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind not in ("stuck", "noisy", "nan"):
            raise ConfigError('kind must be "stuck", "noisy" or "nan".')
        if (self.kind == "noisy") != (self.sigma is not None):
            raise ConfigError('sigma goes with kind = "noisy", which needs it.')
        if self.sigma is not None and not 0 < self.sigma < math.inf:
            raise ConfigError("sigma must be positive and finite.")
        if self.value is not None and self.kind != "stuck":
            raise ConfigError('value goes with kind = "stuck" only.')


@dataclass(frozen=True, eq=False, kw_only=True)
class DeadActuator(Span):
    actuators: Indices
    value: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not math.isfinite(self.value):
            raise ConfigError("value must be finite.")


@dataclass(frozen=True, eq=False, kw_only=True)
class SetpointStep(Span):
    value: Floats
    sensors: Indices | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class OnLinks(Span):
    """The links from any of `senders` to any of `receivers`. None means every gateway."""

    senders: tuple[str, ...] | None = None
    receivers: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Loss(OnLinks):
    share: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.share <= 1:
            raise ConfigError("share must be from 0 to 1: write 20% as 0.2.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Delay(OnLinks):
    periods: float = 0.0
    jitter: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (min(self.periods, self.jitter) >= 0 and 0 < self.periods + self.jitter <= 1000):
            raise ConfigError("periods and jitter must not be negative, and add up to 0 to 1000.")


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkSplit(Span):
    gateways: tuple[str, ...]  # cut off from the rest


@dataclass(frozen=True, eq=False, kw_only=True)
class Kill(Span):
    gateway: str


@dataclass(frozen=True, eq=False)
class Mismatch:
    """Factors on the model's matrices. B may have one for each actuator.

    `initial` replaces the design's start, and leaves the plant on its model.
    """

    E: float = 1.0
    A: float = 1.0
    B: Floats = field(default_factory=lambda: np.ones(()))
    initial: Floats | str | None = None

    def __post_init__(self) -> None:
        if not (0 < self.E < math.inf and 0 < self.A < math.inf):
            raise ConfigError("E and A must be positive and finite.")

    def __bool__(self) -> bool:
        return (self.E, self.A) != (1, 1) or bool((self.B != 1).any())


@dataclass(frozen=True, eq=False)
class Watchdog:
    """An actuator that has had no command for `periods` falls to `output`, or its safe output."""

    periods: int = 10
    output: Floats | None = None

    def __post_init__(self) -> None:
        if self.periods < 1:
            raise ConfigError("periods must be at least 1.")


@dataclass(frozen=True, eq=False)
class Faults:
    plant: Mismatch = field(default_factory=Mismatch)
    load: tuple[Load, ...] = ()
    sensor: tuple[SensorFault, ...] = ()
    dead_actuator: tuple[DeadActuator, ...] = ()
    setpoint: tuple[SetpointStep, ...] = ()
    loss: tuple[Loss, ...] = ()
    delay: tuple[Delay, ...] = ()
    partition: tuple[NetworkSplit, ...] = ()
    kill: tuple[Kill, ...] = ()
    kill_broker: tuple[Span, ...] = ()
    safety: Safety | None = None
    watchdog: Watchdog = field(default_factory=Watchdog)
    seed: int = 0
    criteria: Criteria = field(default_factory=Criteria)

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise ConfigError("seed must be at least 0.")
        for first in self.kill:
            for second in self.kill:
                overlap = first.covers(second.start) or first.end == second.start
                if overlap and first is not second and first.gateway == second.gateway:
                    raise ConfigError(
                        f"[[kill]] stops {first.gateway} at step {second.start}, before it is back."
                    )

    def spans(self) -> Iterator[tuple[str, str, Span]]:
        """Each scripted fault, after the name of its table and its place in the file."""
        for table in (key.name for key in fields(self)):
            if isinstance(entries := getattr(self, table), tuple):
                for number, span in enumerate(entries, 1):
                    yield table, f"[[{table}]] number {number}", span

    @property
    def cues(self) -> set[int]:
        """The steps before which something is done to a process, not to the plant."""
        spans = (*self.kill, *self.kill_broker, *self.setpoint)
        return {step for span in spans for step in (span.start, span.end) if step is not None}

    @property
    def last_change(self) -> int:
        return max((span.end or span.start for *_, span in self.spans()), default=0)
