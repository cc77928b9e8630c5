"""What the simulator is asked to run, and what it records."""

import json
import os
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bandlq_controller.config.schema import from_table, to_table
from bandlq_model.arrays import Floats, Indices, as_count, as_positive
from bandlq_model.assembly.plant_npz import plant_variables, stored_plant
from bandlq_model.errors import InputError
from bandlq_model.matrices.formats import npz
from bandlq_model.matrices.read import read_variables
from bandlq_model.plant.load import readings_at_rest
from bandlq_model.plant.plant import Plant
from bandlq_plant_sim.faults.script import Faults
from bandlq_plant_sim.faults.true_plant import TruePlant

FORMAT, VERSION = "bandlq-run", 1
TRACE, RECORD = "trace.npz", "run.json"


class Pacing(StrEnum):
    LOCKSTEP = "lockstep"  # the plant waits for every command
    REALTIME = "realtime"  # the plant follows the wall clock


@dataclass(frozen=True, eq=False)
class Target:
    """The steady state that is in force from the step `start`."""

    start: int
    y_ss: Floats
    u_ss: Floats


@dataclass(frozen=True, eq=False)
class Experiment:
    """Run `plant` from its start for the gateways of one design, and judge it against y_ss."""

    plant: Plant
    y_ss: Floats
    design: str
    period_s: float
    steps: int
    mode: Pacing
    known_load: Floats | None = None
    faults: Faults = field(default_factory=Faults)
    limits: tuple[Floats, Floats] | None = None
    retargets: tuple[Target, ...] = ()  # in order of time
    pace_s: float = 0.0  # the least wall time of a step in lockstep
    initial: Floats | None = None  # the design's start, if that is not zero
    ambient_load: Floats | None = None  # the part of `known_load` that scales with A
    course: Floats | None = None  # a recipe's steady state at each step. y_ss is then its extreme.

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
        return TruePlant(self.plant, self.known_load, self.ambient_load, self.initial, self.faults)

    @property
    def start(self) -> Floats:
        """The true state at step 0."""
        return self.truth.start

    @cached_property
    def y_rest(self) -> Floats:
        return readings_at_rest(self.plant, self.ambient_load)

    @property
    def cues(self) -> set[int]:
        """The steps before which something is done to a process, not to the plant."""
        return self.faults.cues | (set() if self.course is None else {0})

    @property
    def last_change(self) -> int:
        """The step of the last scripted fault, or of the recipe's last move."""
        if self.course is None:
            return self.faults.last_change
        moves = np.flatnonzero(np.diff(self.course, axis=0).any(axis=1))
        return int(moves.max(initial=self.faults.last_change))

    def targets(self, steps: int) -> Floats:
        """The readings of the steady state that is in force at each of the first steps."""
        if self.course is not None:
            return self.course[:steps]
        starts = [target.start for target in self.retargets]
        rows = np.array([self.y_ss, *(target.y_ss for target in self.retargets)])
        return rows[np.searchsorted(starts, np.arange(steps), "right")]

    def target(self, step: int) -> Target | None:
        """What has replaced the design's own steady state by this step, if anything."""
        return next((each for each in reversed(self.retargets) if each.start <= step), None)

    def tracking_error(self, y: Floats, step: int | None = None) -> Floats:
        """‖y − y_ss‖ / ‖y_ss‖ of each row, or ‖y‖ where y_ss is zero.

        y_ss is the target at `step`, by default the last. If it is further from rest than from
        zero, as a set point of 0 °C is, that distance takes the place of ‖y_ss‖. A recipe
        may pass through zero, so there it is the size of its extreme.
        """
        step = self.steps - 1 if step is None else step
        y_ss = (self.target(step) or self).y_ss
        return self._relative(y - (y_ss if self.course is None else self.course[step]), y_ss)

    def tracking_errors(self, y: Floats) -> Floats:
        """For the rows of a trace, each against the target of its own step."""
        if self.course is not None:
            return self._relative(y - self.course[: len(y)], self.y_ss)
        starts = [0, *(target.start for target in self.retargets)]
        parts = zip(np.split(y, starts[1:]), starts, strict=True)
        return np.concatenate([self.tracking_error(rows, start) for rows, start in parts])

    def largest_target(self) -> float:
        """The most that a tracking error of this run is divided by."""
        return max(map(self._size, [self.y_ss, *(each.y_ss for each in self.retargets)]))

    def _relative(self, errors: Floats, y_ss: Floats) -> Floats:
        with np.errstate(over="ignore"):
            distance = np.sqrt((errors**2).sum(axis=-1))
        return np.asarray(distance / self._size(y_ss))

    def _size(self, y_ss: Floats) -> float:
        return max(float(np.linalg.norm(y_ss - origin)) for origin in (0, self.y_rest)) or 1.0

    def save(self, path: Path) -> None:
        arrays = plant_variables(self.plant) | {"y_ss": self.y_ss}
        starts = [target.start for target in self.retargets]
        script = to_table(self.faults), starts, self.pace_s
        settings = self.design, self.period_s, self.steps, self.mode, *script
        for name in ("known_load", "limits", "initial", "ambient_load", "course"):
            if (value := getattr(self, name)) is not None:
                arrays[name] = value
        for target in self.retargets:
            arrays |= {f"y{target.start}": target.y_ss, f"u{target.start}": target.u_ss}
        npz.write(path, arrays | {"settings": json.dumps(settings)})

    @staticmethod
    def load(path: Path) -> "Experiment":
        stored = read_variables(path)
        design, period_s, steps, mode, faults, starts, pace_s = json.loads(str(stored["settings"]))
        return Experiment(
            stored_plant(stored),
            stored["y_ss"],
            design,
            period_s,
            steps,
            Pacing(mode),
            stored.get("known_load"),
            from_table(Faults, faults),
            tuple(stored["limits"]) if "limits" in stored else None,
            tuple(Target(start, stored[f"y{start}"], stored[f"u{start}"]) for start in starts),
            pace_s,
            stored.get("initial"),
            stored.get("ambient_load"),
            stored.get("course"),
        )


@dataclass(frozen=True, eq=False)
class Trace:
    """What the simulated plant did in a test, step by step. It is the `trace` of a `HilRun`.

    Row k holds the sample at `t[k]`, and the command in force at the end of that period. In
    lockstep, where the plant waits for every command, `u[k]` was computed from `y[k]` and held
    until `t[k + 1]`.

    Attributes
    ----------
    t : numpy.ndarray
        The time of each step in seconds, from 0.
    y : numpy.ndarray
        The true outputs, steps × sensors.
    u : numpy.ndarray
        The commands, steps × actuators. Where a simulated watchdog tripped, it has the output that
        the watchdog applied.
    latency_s : numpy.ndarray
        For each step, the seconds from the sample leaving to its last command arriving. It is NaN
        if a command never came.
    x_end : numpy.ndarray
        The state at the last sample.
    y_read : numpy.ndarray or None
        What the sensors said, if the test made any of them faulty.
    u_applied : numpy.ndarray or None
        What the actuators put out, if the test made any of them dead.
    modes : numpy.ndarray or None
        The worst mode of each gateway, steps × gateways: 0 is normal, 1 degraded (it lacks some
        sensors), 2 safe (it applies a safe output) and −1 away. It is None where the simulator
        plays Modbus or MQTT devices.
    x_steps : numpy.ndarray or None
        Up to 100 evenly spaced steps at which the whole state was kept.
    x : numpy.ndarray or None
        The state at each of those steps, one a row.

    Examples
    --------
    With K = 1 and `y_ss = u_ss ≈ 2`, the first command from x = 0 is about 4:

    >>> import bandlq, tempfile
    >>> plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    >>> design = bandlq.make_design(bandlq.Problem(plant, Q=3.0, setpoint=2.0, period=0.1))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     trace = bandlq.run_hil(design, folder, steps=3).trace
    >>> trace.t.round(6), trace.y[0], trace.u[0].round(1)
    (array([0. , 0.1, 0.2]), array([0.]), array([4.]))
    """

    t: Floats
    y: Floats
    u: Floats
    latency_s: Floats  # from the sample leaving to its last command arriving; NaN if none did
    x_end: Floats  # the state at the last sample
    y_read: Floats | None = None  # what the sensors said, if any was faulty
    u_applied: Floats | None = None  # what the actuators did, if any was dead
    modes: Indices | None = None  # steps × gateways: each one's worst mode, or −1 if unheard
    x_steps: Indices | None = None  # some evenly spaced steps
    x: Floats | None = None  # the state at each of those


def save_run(folder: Path, trace: Trace, record: dict[str, Any]) -> None:
    """The record is written last, so a folder with one has a whole trace."""
    arrays = {name: array for name, array in vars(trace).items() if array is not None}
    npz.write(folder / TRACE, arrays)
    save_record(folder, record)


def save_record(folder: Path, record: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION} | record, indent=2)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8")


def load_trace(folder: Path) -> Trace:
    return Trace(**read_variables(folder / TRACE))


def memory_bytes() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
