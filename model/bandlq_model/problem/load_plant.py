"""From files to a plant: read the model, place actuators and sensors, assemble."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import as_positive
from bandlq_model.assembly.from_matrices import given_load, matrix_model, missing, values_of
from bandlq_model.assembly.from_mesh import heat_model
from bandlq_model.assembly.plant_npz import stored_numbering
from bandlq_model.assembly.raw_model import Model
from bandlq_model.assembly.roles import find_roles
from bandlq_model.assembly.variables import ROLES, Variables
from bandlq_model.errors import InputError, located
from bandlq_model.files.source import as_path, find_path
from bandlq_model.meshes.read import is_mesh, read_mesh
from bandlq_model.notes import Doubt, Notes, warn_of_doubts
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import rayleigh_coefficients, second_order_plant
from bandlq_model.problem.file import Table, checked_tables
from bandlq_model.problem.placement import Placed, PlacementRequest, place, read_request
from bandlq_model.wording import count

_NAMES = (*ROLES, "file", "mesh", "points", "triangles", "struct")
_FOR_A_MESH = ("mesh", "file", "scale", "thickness", "load")


@dataclass(frozen=True, eq=False)
class LoadedModel:
    """A model, and how it was found."""

    model: Model
    variables: Variables
    roles: dict[str, str]  # empty for a model from a mesh
    requests: dict[str, PlacementRequest]


def load_plant(path: str | os.PathLike[str], **keys: Any) -> Plant:
    """The plant in a file, a set of files or a mesh.

    Its matrices are E, A, B, C or M, D, K, B, C, of which E and D may be absent. The keywords are
    the keys of a problem file's [model], and its tables `actuators`, `sensors`, `materials` and
    `boundaries` as dicts. A path in place of `actuators` or `sensors` is their table. Other paths
    are relative to the folder of `path`. `plant.notes` says what was decided.
    """
    path, notes = as_path(path), Notes()
    document: dict[str, Any] = {}
    for name in keys.keys() & {"actuators", "sensors", "materials", "boundaries"}:
        table = _as_toml(keys.pop(name))
        is_path = isinstance(table, str) and name in ("actuators", "sensors")
        document[name] = {"table": str(Path(table).absolute())} if is_path else table
    try:
        with with_doubts(notes):
            tables = checked_tables(document | {"model": _as_toml(keys) | {"file": path.name}})
            loaded = read_model(tables, Variables(path.parent, tables["model"], notes))
            plant = placed_plant(loaded, tables)[0]
    except InputError as error:
        raise (
            error if str(error).startswith(f"{path}: ") else InputError(f"{path}: {error}")
        ) from None
    if loaded.model.load is not None:
        notes.append(Doubt("A plant holds no load. To keep the model's, use a problem file."))
    warn_of_doubts(notes)
    return plant


def read_model(tables: Mapping[str, Table], variables: Variables) -> LoadedModel:
    """`variables` is empty, and made with the keys of [model]."""
    keys, folder, notes = dict(tables["model"]), variables.folder, variables.notes
    if not keys:
        raise InputError('There is no [model]. Add one, with file = "your model file".')
    for key in keys.keys() & _NAMES:
        if not isinstance(keys[key], str):
            raise InputError(f"{key} under [model] must be a name in quotes.")
    if "scale" in keys:
        as_positive(keys["scale"], "scale")
    if "file" in keys and "mesh" not in keys and is_mesh(find_path(folder, keys["file"])):
        keys["mesh"] = keys.pop("file")
    if "file" in keys:
        variables.open(keys["file"])
    mesh = read_mesh(find_path(folder, keys["mesh"])) if "mesh" in keys else None
    requests = {}
    for kind in ("actuator", "sensor"):
        with located(f"[{kind}s]"):
            requests[kind] = read_request(kind, tables[f"{kind}s"], folder, notes)
    given = {role: keys[role] for role in ROLES if role in keys}
    if mesh and (tables["materials"] or not (given or "file" in keys)):
        if idle := keys.keys() - _FOR_A_MESH:
            raise InputError(f"{min(idle)} has no effect on a model that is made from a mesh.")
        model = heat_model(mesh, tables["materials"], tables["boundaries"], keys, notes)
        if (load := given_load(model, variables, keys)) is not None:
            model = replace(model, load=load if model.load is None else load + model.load)
        return LoadedModel(model, variables, {}, requests)
    if tables["materials"] or tables["boundaries"] or "thickness" in keys:
        raise InputError("[materials], [boundaries] and thickness are for a model from a mesh.")
    own = {"B": not requests["actuator"].places, "C": not requests["sensor"].places}
    roles = find_roles(variables, given, own["C"])
    roles = {role: reference for role, reference in roles.items() if own.get(role, True)}
    model = matrix_model(variables, roles, keys, mesh)
    if "rayleigh" in keys and not model.second_order:
        raise InputError("rayleigh is for a second-order model, with M and K.")
    return LoadedModel(model, variables, roles, requests)


def placed_plant(loaded: LoadedModel, tables: Mapping[str, Table]) -> tuple[Plant, Placed, Placed]:
    model, variables, notes = loaded.model, loaded.variables, loaded.variables.notes
    with located("[actuators]"):
        actuators = place(loaded.requests["actuator"], model, variables)
        gain = values_of(tables["actuators"].get("gain"), "gain", variables)
        B = actuators and actuators.input_matrix(gain)
    if actuators is None or B is None:
        raise _unplaced(loaded, "B")
    with located("[sensors]"):
        sensors = place(loaded.requests["sensor"], model, variables)
    if sensors is None:
        raise _unplaced(loaded, "C")
    C, sensor_names = sensors.matrix, sensors.names
    if model.second_order and not sensors.own:
        C = sp.block_diag([C, C], format="csr")  # displacements, then velocities
        if sensor_names:
            sensor_names = (*sensor_names, *(f"{name} velocity" for name in sensor_names))
    system, rayleigh = model.free_system_matrices(), tables["model"].get("rayleigh")
    if rayleigh is not None:
        alpha, beta = rayleigh_coefficients(rayleigh)
        added = ", added to the model's own" * ("D" in system)
        notes.append(f"Rayleigh damping is {alpha:.4g} M + {beta:.4g} K{added}.")
    elif model.second_order and not ("D" in system and system["D"].nnz):
        notes.append("The model has no damping. To add some, set rayleigh under [model].")
    numbering = model.numbering[model.free]
    if numbering.dofs is None and (numbering.nodes == np.arange(numbering.size)).all():
        saved = stored_numbering(variables.values)
        labels = saved if saved and saved.size == numbering.size else None
    else:
        labels = numbering
    described: dict[str, Any] = {
        "mesh": model.free_mesh(),
        "actuator_names": actuators.names,
        "sensor_names": sensor_names,
        "numbering": labels,
        "notes": dict.fromkeys(notes),
    }
    if model.second_order:
        M, D, K = (system.get(role) for role in "MDK")
        plant = second_order_plant(M, D, K, B, C, rayleigh=rayleigh, **described)
    else:
        plant = Plant(system["A"], B, C, system.get("E"), **described)
    return plant, actuators, sensors


def _unplaced(loaded: LoadedModel, role: str) -> InputError:
    if loaded.roles:
        capacity = role == "C" and loaded.roles.get("E") == "C"
        error = missing(loaded.variables, role)
        return InputError(f"{error} Its variable C is the heat capacity." if capacity else error)
    table = "[actuators]" if role == "B" else "[sensors]"
    return InputError(f'A mesh needs {table}, with table = "a CSV or xlsx file" or a fraction.')


def _as_toml(value: Any) -> Any:
    """Python's arguments as the values that a problem file would give."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return list(map(_as_toml, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@contextmanager
def with_doubts(notes: Notes) -> Iterator[None]:
    """Add the doubts so far to an error, since they are often its cause."""
    try:
        yield
    except InputError as error:
        doubts = [note for note in dict.fromkeys(notes) if isinstance(note, Doubt)]
        also = f" Also, {count(len(doubts), 'thing')} may be wrong: " * bool(doubts)
        raise InputError(f"{error}{also}{' '.join(doubts)}") from None
