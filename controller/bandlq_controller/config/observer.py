"""One gateway's zones of an observer, as dense blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats, Indices

PREFIX = "observer."  # of its arrays' names, among those of the law
INDICES = "digest", "states", "anchors", "commands", "rows", "columns", "H_columns", "beside"
SINGLES = "A", "L"


@dataclass(frozen=True, eq=False)
class Zones:
    """A *zone* is the states that belong to one actuator, and has that actuator's row of the law.

        ν = e − H z,    u = … − F z,    z⁺ = A z + L ν,    z⁺[commands] = u − u_ss + sums

    `states` has the design's numbers of all that are used here, also the neighbours'. After the
    observer's own states come the sums, first of this gateway's rows and then of those beside
    them. All other indices of states are places in `states`. Short rows are padded with zeros.
    """

    digest: Indices  # of the whole observer. The states of another one mean something else.
    states: Indices
    targets: Floats  # of each state but the sums. z counts from there.
    spans: Floats  # from there to where it rests
    anchors: Indices  # the place in the law's sensors of the one nearest to it
    commands: Indices  # the state that holds each row's last command
    rows: Indices  # zones × the states that A and L give, padded with the zone's command
    columns: Indices  # zones × the states that A and F take
    F: Floats
    A: NDArray[np.float32]  # zones × rows × columns
    L: NDArray[np.float32]  # zones × rows × the law's columns
    H: Floats  # the law's sensors × H_columns
    H_columns: Indices
    sensor_spans: Floats  # from each sensor's target to its rest
    largest_innovation: Floats  # of each sensor. A wild reading counts as no more.
    beside: Indices  # zones × the sums next to its own
    beside_factors: Floats  # to its own unit
    # Only if the plant is not stable: how much further off than its reading a prediction may be.
    largest_lead: Floats | None = None

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: array for name, array in vars(self).items() if array is not None}

    @property
    def size(self) -> int:
        """How many states there are before the sums."""
        return self.targets.size

    def own(self) -> Indices:
        """The places of the states and the sums that are computed here, in order."""
        own = np.zeros(self.states.size, bool)
        own[self.rows] = own[self.commands] = True
        own[self.size : self.size + self.commands.size] = True
        return np.flatnonzero(own)

    def same_observer(self, other: "Zones | None") -> bool:
        return other is not None and np.array_equal(self.digest, other.digest)

    def check(self, table: tuple[int, ...], sensors: int, summed: bool, absurd: float) -> None:
        """Against a law whose gains have the shape `table`."""
        (m, k), n = table, self.size
        rows, columns = self.rows.shape[-1:], self.columns.shape[-1:]
        shapes = {"digest": (4,), "states": (self.states.size,), "commands": (m,)}
        for names, shape in (
            (("targets", "spans", "anchors"), (n,)),
            (("sensor_spans", "largest_innovation", "largest_lead"), (sensors,)),
            (("rows",), (m, *rows)),
            (("columns", "F"), (m, *columns)),
            (("A",), (m, *rows, *columns)),
            (("L",), (m, *rows, k)),
            (("H", "H_columns"), (sensors, *self.H.shape[-1:])),
            (("beside", "beside_factors"), (m, *self.beside.shape[-1:])),
        ):
            shapes |= dict.fromkeys(names, shape)  # type: ignore[arg-type]
        ends = dict.fromkeys(("commands", "rows", "columns", "H_columns"), n)
        ends |= {"anchors": sensors, "beside": self.states.size}
        for name, array in self.arrays().items():
            kinds = "iu" if name in INDICES else "f"
            if array.shape != shapes[name] or array.dtype.kind not in kinds:
                raise ConfigError(f"The observer's {name} has the wrong shape or type.")
            least, most = float(array.min(initial=0)), float(array.max(initial=0))
            if not -absurd < least <= most < absurd:
                raise ConfigError(f"The observer's {name} is not finite.")
            if name in ends and array.size and not 0 <= least <= most < ends[name]:
                raise ConfigError(f"The observer's {name} does not fit its states and sensors.")
        if self.states.size < n + m if summed else self.states.size != n:
            raise ConfigError("The observer's states do not fit the law's sums.")


def shaped(flat: dict[str, NDArray[np.generic]], sensors: int) -> dict[str, NDArray[np.generic]]:
    """The arrays of `Zones`, from ones that have lost their shapes."""
    m = flat["commands"].size
    rows = flat["rows"].size // max(m, 1)
    leading: dict[str, tuple[int, ...]] = {"A": (m, rows), "L": (m, rows)}
    leading |= dict.fromkeys(("rows", "columns", "F", "beside", "beside_factors"), (m,))
    leading |= dict.fromkeys(("H", "H_columns"), (sensors,))
    return {n: a.reshape(*leading[n], -1) if n in leading else a for n, a in flat.items()}
