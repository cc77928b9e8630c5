"""A control problem: a plant, its weights and limits, and what to hold it at."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import Floats, MatrixLike, as_count, as_positive, as_vector
from bandlq_model.errors import InputError, located
from bandlq_model.load import as_load
from bandlq_model.model_files import ModelFiles
from bandlq_model.placement import chosen_nodes, selector
from bandlq_model.plant import Plant, require_plant
from bandlq_model.problem_file import read_tables
from bandlq_model.readers import as_path, read_variables
from bandlq_model.solver_settings import NewtonOptions, as_settings
from bandlq_model.weights import Limits, Weights, as_limits, as_weights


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
    path = as_path(path)
    with located(path):
        tables = read_tables(path)
        load = {"load": tables["model"].pop("load")} if "load" in tables["model"] else {}
        files = _model_files(tables["model"], path.parent)
        with located("[actuators]"):
            B = _input_matrix(tables["actuators"], files)
        with located("[sensors]"):
            C = _output_matrix(tables["sensors"], files)
        plant = files.plant(B, C)
        settings = tables["weights"] | tables["control"] | tables["solver"] | load
        for key in settings.keys() & {"Q", "R", "setpoint", "Z0", "load"}:
            settings[key] = _values(settings[key], key, files)
        if files.second_order and C is not None and "setpoint" in settings:
            held = as_vector(settings["setpoint"], plant.sensors // 2, "setpoint", "sensed node")
            settings["setpoint"] = np.concatenate([held, np.zeros_like(held)])
        return Problem(plant, limits=tables["actuators"].get("limits"), **settings)


def _model_files(table: dict[str, Any], folder: Path) -> ModelFiles:
    if not table:
        raise InputError('There is no [model]. Add one, with file = "your model file".')
    for key, value in table.items():
        if not isinstance(value, str):
            raise InputError(f"{key} under [model] must be a name in quotes.")
    references = {key: value for key, value in table.items() if key != "file"}
    variables = read_variables(folder / table["file"]) if "file" in table else {}
    return ModelFiles(folder, variables, references)


def _values(value: Any, key: str, files: ModelFiles) -> MatrixLike:
    if isinstance(value, bool):
        raise InputError(f"{key} must be a number, a list or a name, not {str(value).lower()}.")
    return files.resolve(value, key) if isinstance(value, str) else value


def _placed(table: dict[str, Any], files: ModelFiles, default_seed: int) -> sp.csr_array | None:
    if table.keys() & {"nodes", "fraction"}:
        total = files.nodes()
        return selector(chosen_nodes(table, total, default_seed), total)
    if idle := table.keys() & {"seed", "gain"}:
        raise InputError(f"{min(idle)} has no effect without nodes or fraction.")
    return None


def _input_matrix(table: dict[str, Any], files: ModelFiles) -> sp.csr_array | None:
    placed = _placed(table, files, default_seed=1)
    if placed is None:
        return None
    gain = _values(table.get("gain", 1.0), "gain", files)
    gain = as_vector(gain, placed.shape[0], "gain", "actuator")
    if not gain.all():
        raise InputError("gain must not be zero.")
    return placed.T @ sp.diags_array(gain)


def _output_matrix(table: dict[str, Any], files: ModelFiles) -> sp.csr_array | None:
    placed = _placed(table, files, default_seed=2)
    if placed is not None and files.second_order:
        return sp.block_diag([placed, placed], format="csr")  # displacements, then velocities
    return placed
