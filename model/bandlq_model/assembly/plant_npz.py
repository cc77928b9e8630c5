"""A plant as the variables of an npz file."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import fields

import numpy as np

from bandlq_model.arrays import MatrixLike
from bandlq_model.errors import writing
from bandlq_model.files.source import as_path
from bandlq_model.lags import Lags, System, as_lags
from bandlq_model.matrices.formats import npz
from bandlq_model.plant.mesh import Mesh, Surface
from bandlq_model.plant.numbering import Numbering
from bandlq_model.plant.plant import Plant, require_plant


def plant_variables(plant: Plant) -> dict[str, MatrixLike]:
    """The plant's matrices, mesh, labels and lags, under the names that files give them."""
    mesh, numbering = plant.mesh, plant.numbering
    optional = {
        "points": mesh and mesh.points,
        "triangles": mesh and mesh.triangles,
        "actuator_names": plant.actuator_names,
        "sensor_names": plant.sensor_names,
        "state_nodes": numbering and numbering.nodes,
        "state_dofs": numbering and numbering.dofs,
        "actuator_lags": plant.lags and plant.lags.actuators_s,
        "sensor_lags": plant.lags and plant.lags.sensors_s,
        "actuator_units": plant.actuator_units if any(plant.actuator_units) else None,
        "sensor_units": plant.sensor_units if any(plant.sensor_units) else None,
        "state_unit": plant.state_unit or None,
    }
    if mesh and mesh.surface:
        optional |= {f"surface_{name}": value for name, value in vars(mesh.surface).items()}
    present = {name: np.asarray(value) for name, value in optional.items() if value is not None}
    return {"E": plant.E, "A": plant.A, "B": plant.B, "C": plant.C} | present


def stored_plant(variables: Mapping[str, MatrixLike], notes: Iterable[str] = ()) -> Plant:
    """The plant whose `plant_variables` these are."""
    system, lags = stored_body(variables)
    points, mesh = variables.get("points"), None
    if points is not None:
        mesh = Mesh(points, variables.get("triangles"), surface=stored_surface(variables))
    return Plant(
        *system,
        mesh=mesh,
        actuator_names=variables.get("actuator_names"),
        sensor_names=variables.get("sensor_names"),
        numbering=stored_numbering(variables),
        notes=notes,
        lags=lags,
        actuator_units=variables.get("actuator_units"),
        sensor_units=variables.get("sensor_units"),
        state_unit=str(variables.get("state_unit", "")),
    )


def stored_body(variables: Mapping[str, MatrixLike]) -> tuple[System, Lags | None]:
    """The matrices without the states of the lags, and those lags."""
    system, lags = System(*(variables[name] for name in "ABCE")), None
    if "actuator_lags" in variables:
        times = variables["actuator_lags"], variables["sensor_lags"]
        lags = as_lags(times, system.B.shape[1], system.C.shape[0])
    return lags.removed_from(system) if lags else system, lags


def stored_surface(variables: Mapping[str, MatrixLike]) -> Surface | None:
    names = [f"surface_{each.name}" for each in fields(Surface)]
    return Surface(*(variables[name] for name in names)) if variables.keys() >= {*names} else None


def stored_numbering(variables: Mapping[str, MatrixLike]) -> Numbering | None:
    nodes = variables.get("state_nodes")
    return None if nodes is None else Numbering(np.ravel(nodes), variables.get("state_dofs"))


def save_plant(plant: Plant, path: str | os.PathLike[str]) -> None:
    """Write a plant as an npz file, which `load_plant` and problem files read.

    The file holds the matrices, the mesh, the names, the units, the lags and the numbering, but not
    the notes.

    Parameters
    ----------
    plant : Plant
        The plant to write.
    path : str or path-like
        The file, whose folder must exist. No suffix is added, and an existing file is replaced.

    Raises
    ------
    InputError
        If `plant` is no `Plant`, or the file cannot be written.

    Examples
    --------
    >>> import bandlq, tempfile
    >>> plant = bandlq.Plant([[-2, 1], [1, -2]], B=[1, 0], C=[0, 1], sensor_names=["tip"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bandlq.save_plant(plant, f"{folder}/rod.npz")
    ...     bandlq.load_plant(f"{folder}/rod.npz").sensor_names
    ('tip',)
    """
    require_plant(plant)
    with writing(path), as_path(path).open("wb") as file:
        npz.write(file, plant_variables(plant))
