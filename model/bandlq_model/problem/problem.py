"""A control problem: a plant, its weights and limits, and what to hold it at."""

import os
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from bandlq_model.arrays import Floats, MatrixLike, as_count, as_positive, as_vector
from bandlq_model.assembly.from_matrices import values_of
from bandlq_model.assembly.variables import Variables
from bandlq_model.errors import InputError, located
from bandlq_model.files.source import as_path
from bandlq_model.notes import Notes
from bandlq_model.plant.load import as_load
from bandlq_model.plant.plant import Plant, require_plant
from bandlq_model.plant.weights import Limits, Weights, as_limits, as_weights
from bandlq_model.problem.file import read_tables
from bandlq_model.problem.load_plant import placed_plant, read_model, with_doubts
from bandlq_model.problem.solver_settings import NewtonOptions, as_settings


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    """Everything that a design needs. The arguments mean what the problem file's keys do."""

    plant: Plant
    weights: Weights
    limits: Limits
    setpoint: Floats
    neighbours: int
    max_gap: float | None  # with it, `neighbours` is only the most that may be chosen
    period: float | None  # seconds; None lets the design choose
    method: str
    hops: int | None
    w: int | None
    options: NewtonOptions
    load: Floats | None
    integral: bool | float  # a number is the time constant in seconds

    def __init__(
        self,
        plant: Plant,
        *,
        Q: MatrixLike = 1.0,
        R: MatrixLike = 1.0,
        limits: MatrixLike | None = None,
        setpoint: MatrixLike = 0.0,
        neighbours: int | None = None,
        max_gap: float | None = None,
        period: float | str = "auto",
        method: str = "auto",
        hops: int | None = None,
        w: int | None = None,
        load: MatrixLike | None = None,
        integral: bool | float = False,
        **options: Unpack[NewtonOptions],
    ) -> None:
        require_plant(plant)
        if isinstance(period, str) and period != "auto":
            raise InputError(f'period must be "auto" or a number of seconds, not {period!r}.')
        if options or w is not None:
            as_settings(method, hops, w, options, riccati=True)
        if isinstance(integral, str):
            raise InputError(f"integral must be true, false or seconds, not {integral!r}.")
        if neighbours is None:
            neighbours = 32 if max_gap is None else 256
        fields = {
            "plant": plant,
            "weights": as_weights(plant, Q, R),
            "limits": as_limits(plant, limits),
            "setpoint": as_vector(setpoint, plant.sensors, "setpoint", "sensor"),
            "neighbours": as_count(neighbours, "neighbours"),
            "max_gap": None if max_gap is None else as_positive(max_gap, "max_gap"),
            "period": None if period == "auto" else as_positive(period, "period"),
            "method": method,
            "hops": None if hops is None else as_count(hops, "hops"),
            "w": w,
            "options": options,
            "load": as_load(plant, load),
            "integral": integral if type(integral) is bool else as_positive(integral, "integral"),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """The problem in a TOML file. Paths in it are relative to the file."""
    path, notes = as_path(path), Notes()
    with located(path), with_doubts(notes):
        tables = read_tables(path)
        loaded = read_model(tables, Variables(path.parent, tables["model"], notes))
        model, variables = loaded.model, loaded.variables
        settings = tables["weights"] | tables["control"] | tables["solver"]
        for key in settings.keys() & {"Q", "R", "setpoint", "Z0"}:
            settings[key] = values_of(settings[key], key, variables)
        plant, actuators, sensors = placed_plant(loaded, tables)
        paired = model.second_order and not sensors.own
        settings["R"] = actuators.column("weight", settings.get("R"), 1.0, "R")
        settings["Q"] = sensors.column("weight", settings.get("Q"), 1.0, "Q")
        if "velocity" in settings and not paired:
            raise InputError("velocity is for sensors that are placed on a second-order model.")
        if paired and ("weight" in sensors.columns or "velocity" in settings):
            Q = as_vector(settings["Q"], sensors.size, "Q", "sensed node")
            rates = as_vector(settings.pop("velocity", Q), Q.size, "velocity", "sensed node")
            settings["Q"] = np.concatenate([Q, rates])
        setpoint = sensors.column("setpoint", settings.pop("setpoint", None), None, "setpoint")
        if paired and setpoint is not None:
            held = as_vector(setpoint, sensors.size, "setpoint", "sensed node")
            setpoint = np.concatenate([held, np.zeros_like(held)])
        return Problem(
            plant,
            limits=actuators.limits(tables["actuators"].get("limits")),
            setpoint=0.0 if setpoint is None else setpoint,
            load=model.free_load(),
            **settings,
        )
