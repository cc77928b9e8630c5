"""One gateway's rows of the control law."""

from dataclasses import dataclass, fields

import numpy as np

from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats, Indices

# A number of the law or a reading must be smaller, so that no product of two can overflow.
ABSURD = 1e100


@dataclass(frozen=True, eq=False)
class Law:
    """u[i] = clip(u_ss[i] − Σₖ gains[i, k] · (y − y_ss)[columns[i, k]], low[i], high[i]).

    `actuators` and `sensors` hold the design's numbers; `columns` indexes `sensors`. Short rows
    are padded with zero gains. With `integral_gains`, the same sum over those is integrated and
    subtracted too. `Controllers` runs it.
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

    def __post_init__(self) -> None:
        m, p = self.actuators.size, self.sensors.size
        table = (m, *self.gains.shape[-1:])
        shapes = {"sensors": (p,), "y_ss": (p,), "gains": table, "columns": table}
        shapes["integral_gains"] = table
        for name in (field.name for field in fields(self)):
            array = getattr(self, name)
            if array is None:
                continue
            kinds = "iu" if name in ("actuators", "sensors", "columns") else "f"
            if array.shape != shapes.get(name, (m,)) or array.dtype.kind not in kinds:
                raise ConfigError(f"The law's {name} has the wrong shape or type.")
            if name not in ("low", "high") and not (abs(array) < ABSURD).all():
                raise ConfigError(f"The law's {name} is not finite.")
        if not (self.low < self.high).all():
            raise ConfigError("The law has a low limit that is not below its high limit.")
        if ((self.columns < 0) | (self.columns >= p)).any() or (np.diff(self.sensors) <= 0).any():
            raise ConfigError("The law's columns and sensors do not fit together.")

    def safe_output(self) -> Floats:
        """Zero, or the limit nearest to it."""
        return np.minimum(np.maximum(self.low, 0.0), self.high)
