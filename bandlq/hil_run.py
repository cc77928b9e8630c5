"""The result of a test, which the reports are made from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bandlq_plant_sim.experiment import Trace


@dataclass(frozen=True, eq=False)
class HilRun:
    """A run that reached its last step. `record` is what `run.json` holds."""

    folder: Path
    trace: Trace
    record: dict[str, Any]

    @property
    def tracking_error(self) -> float:
        return float(self.record["tracking_error"])

    @property
    def passed(self) -> bool:
        return self.record["error"] is None
