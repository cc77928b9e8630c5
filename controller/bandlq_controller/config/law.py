"""One gateway's rows of the control law."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bandlq_controller.config.observer import PREFIX, Zones
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats, Indices

# A number of the law or a reading must be smaller, so that no product of two can overflow.
ABSURD = 1e100
INDICES = "actuators", "sensors", "columns", "partners", "watchers"
_WATCH = "watchers", "window_s", "hard_push", "local_gain", "quick_answer", "y_rest"
_APPROACH = "approach_s", "approach_way"
_EXPECTED = "partners", "integral_s", *_WATCH, *_APPROACH


@dataclass(frozen=True, eq=False)
class Law:
    """u[i] = clip(u_ss[i] − Σₖ gains[i, k] · (y − y_ss)[columns[i, k]], low[i], high[i]).

    `actuators` and `sensors` hold the design's numbers; `columns` indexes `sensors`. Short rows
    are padded with zero gains. With `integral_gains`, the same sum over those is integrated and
    subtracted too. With an `observer`, both act on the innovation, and its term is subtracted as
    well. `Controllers` runs it.

    The arrays after that say what the model expects, for the gateway to act on when a sensor fails.
    """

    actuators: Indices
    sensors: Indices
    gains: Floats
    columns: Indices
    u_ss: Floats
    y_ss: Floats
    low: Floats
    high: Floats
    integral_gains: Floats | None = None
    # For each row, the place in it of the sensor that its sum answers for, and its time constant.
    partners: Indices | None = None
    integral_s: Floats | None = None
    # For each sensor, the row that moves it most, and how soon it must answer a hard push of that
    # row. A sensor with a window of zero is watched by another gateway, or by none.
    watchers: Indices | None = None
    window_s: Floats | None = None
    hard_push: Floats | None = None
    local_gain: Floats | None = None  # what it reads for each unit of that actuator alone
    quick_answer: Floats | None = None  # how far all their hard pushes move it in four periods
    y_rest: Floats | None = None  # what it reads with every actuator at zero
    # For each row whose sum leaves out the error of a move: how fast that falls, and Σ |Ki| |e| at
    # rest.
    approach_s: Floats | None = None
    approach_way: Floats | None = None
    observer: Zones | None = None

    @staticmethod
    def of_arrays(arrays: Mapping[str, Any]) -> "Law":
        own = {name: arrays[name] for name in arrays if not name.startswith(PREFIX)}
        zones = {name.removeprefix(PREFIX): arrays[name] for name in arrays if name not in own}
        return Law(**own, observer=Zones(**zones) if zones else None)

    def __post_init__(self) -> None:
        m, p = self.actuators.size, self.sensors.size
        table = (m, *self.gains.shape[-1:])
        shapes = {"sensors": (p,), "y_ss": (p,), "gains": table, "columns": table}
        shapes |= {"integral_gains": table} | dict.fromkeys(_WATCH, (p,))
        for name, array in vars(self).items():
            if array is None or name == "observer":
                continue
            kinds = "iu" if name in INDICES else "f"
            if array.shape != shapes.get(name, (m,)) or array.dtype.kind not in kinds:
                raise ConfigError(f"The law's {name} has the wrong shape or type.")
            if name not in ("low", "high") and not (abs(array) < ABSURD).all():
                raise ConfigError(f"The law's {name} is not finite.")
        if not (self.low < self.high).all():
            raise ConfigError("The law has a low limit that is not below its high limit.")
        if ((self.columns < 0) | (self.columns >= p)).any() or (np.diff(self.sensors) <= 0).any():
            raise ConfigError("The law's columns and sensors do not fit together.")
        self._check_expectations()
        if self.observer:
            self.observer.check(table, p, self.integral_gains is not None, ABSURD)

    def arrays(self) -> dict[str, Any]:
        """What `of_arrays` takes."""
        own = {n: each for n, each in vars(self).items() if each is not None and n != "observer"}
        zones = self.observer.arrays() if self.observer else {}
        return own | {PREFIX + name: array for name, array in zones.items()}

    @property
    def needs_version_4(self) -> bool:
        """Whether a gateway that reads only version 3 of its file would not understand it."""
        return self.observer is not None or self.approach_s is not None

    def without_approach(self) -> "Law":
        return replace(self, approach_s=None, approach_way=None)

    def expectations(self) -> list[Floats]:
        """The arrays from `watchers` on, which must be there."""
        return [getattr(self, name) for name in _WATCH]

    def bare(self) -> "Law":
        """Without what the model expects, which the first gateways cannot read."""
        return Law(**{name: array for name, array in vars(self).items() if name not in _EXPECTED})

    def targets_at(self, sensors: Indices) -> Floats:
        return self.y_ss[self.sensors.searchsorted(sensors)]

    def safe_output(self) -> Floats:
        """Zero, or the limit nearest to it."""
        return np.minimum(np.maximum(self.low, 0.0), self.high)

    def _check_expectations(self) -> None:
        given = [getattr(self, name) is not None for name in _WATCH]
        places = (self.watchers, self.actuators.size), (self.partners, self.gains.shape[1])
        if any(given) != all(given) or any(
            ((each < 0) | (each >= count)).any() for each, count in places if each is not None
        ):
            raise ConfigError("What the law expects of the sensors does not fit its rows.")
        if (self.approach_s is None) != (self.approach_way is None) or (
            self.approach_s is not None and not (self.approach_s > 0).all()
        ):
            raise ConfigError("The law's approach_s must be positive, and go with approach_way.")
