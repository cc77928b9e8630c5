"""What the simulator is asked to run, and what it records."""

import json
import os
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bandlq_controller.tables import from_table, to_table
from bandlq_model.arrays import Floats, as_count, as_positive
from bandlq_model.errors import InputError
from bandlq_model.plant import Plant
from bandlq_model.readers import npz, read_variables
from bandlq_plant_sim.faults import Faults
from bandlq_plant_sim.true_plant import TruePlant

FORMAT, VERSION = "bandlq-run", 1
TRACE, RECORD = "trace.npz", "run.json"


class Mode(StrEnum):
    LOCKSTEP = "lockstep"  # the plant waits for every command
    REALTIME = "realtime"  # the plant follows the wall clock


@dataclass(frozen=True, eq=False)
class Experiment:
    """Run `plant` from x = 0 for the gateways of one design, and judge it against y_ss."""

    plant: Plant
    y_ss: Floats
    design: str
    period_s: float
    steps: int
    mode: Mode
    known_load: Floats | None = None
    faults: Faults = field(default_factory=Faults)

    def __post_init__(self) -> None:
        as_positive(self.period_s, "period")
        trace_bytes = (
            8 * as_count(self.steps, "steps") * (self.plant.sensors + self.plant.actuators)
        )
        if trace_bytes > memory_bytes() / 3:
            raise InputError(
                f"A trace of {self.steps} steps would take {trace_bytes / 1e9:.0f} GB, over a "
                "third of this machine's memory. Run fewer steps."
            )

    @cached_property
    def truth(self) -> TruePlant:
        return TruePlant(self.plant, self.known_load, self.faults)

    def tracking_error(self, y: Floats) -> Floats:
        """‖y − y_ss‖ / ‖y_ss‖ of each row, or ‖y‖ where y_ss is zero."""
        with np.errstate(over="ignore"):
            distance = np.sqrt(((y - self.y_ss) ** 2).sum(axis=-1))
        return np.asarray(distance / (np.linalg.norm(self.y_ss) or 1.0))

    def save(self, path: Path) -> None:
        matrices = {name: getattr(self.plant, name) for name in "ABCE"}
        settings = json.dumps(
            [self.design, self.period_s, self.steps, self.mode, to_table(self.faults)]
        )
        if self.known_load is not None:
            matrices["load"] = self.known_load
        npz.write(path, matrices | {"y_ss": self.y_ss, "settings": settings})

    @staticmethod
    def load(path: Path) -> "Experiment":
        stored = read_variables(path)
        design, period_s, steps, mode, faults = json.loads(str(stored["settings"]))
        plant = Plant(*(stored[name] for name in "ABCE"))
        return Experiment(
            plant,
            stored["y_ss"],
            design,
            period_s,
            steps,
            Mode(mode),
            stored.get("load"),
            from_table(Faults, faults),
        )


@dataclass(frozen=True, eq=False)
class Trace:
    """Row k holds the sample at t[k], and the command in force at the end of that period."""

    t: Floats
    y: Floats
    u: Floats
    latency_s: Floats  # from the sample leaving to its last command arriving; NaN if none did
    x_end: Floats  # the state at the last sample


def save_run(folder: Path, trace: Trace, record: dict[str, Any]) -> None:
    """The record is written last, so a folder with one has a whole trace."""
    npz.write(folder / TRACE, vars(trace))
    save_record(folder, record)


def save_record(folder: Path, record: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION} | record, indent=2)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8")


def load_trace(folder: Path) -> Trace:
    return Trace(**read_variables(folder / TRACE))


def memory_bytes() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
