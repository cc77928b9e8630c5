"""A plant as the variables of an npz file."""

import os
from collections.abc import Iterable, Mapping

import numpy as np

from bandlq_model.arrays import MatrixLike
from bandlq_model.errors import writing
from bandlq_model.files.source import as_path
from bandlq_model.matrices.formats import npz
from bandlq_model.plant.mesh import Mesh
from bandlq_model.plant.numbering import Numbering
from bandlq_model.plant.plant import Plant, require_plant


def plant_variables(plant: Plant) -> dict[str, MatrixLike]:
    """The plant's matrices, mesh, names and numbering, under the names that files give them."""
    mesh, numbering = plant.mesh, plant.numbering
    optional = {
        "points": mesh and mesh.points,
        "triangles": mesh and mesh.triangles,
        "actuator_names": plant.actuator_names,
        "sensor_names": plant.sensor_names,
        "state_nodes": numbering and numbering.nodes,
        "state_dofs": numbering and numbering.dofs,
    }
    present = {name: np.asarray(value) for name, value in optional.items() if value is not None}
    return {"E": plant.E, "A": plant.A, "B": plant.B, "C": plant.C} | present


def stored_plant(variables: Mapping[str, MatrixLike], notes: Iterable[str] = ()) -> Plant:
    """The plant whose `plant_variables` these are."""
    points = variables.get("points")
    return Plant(
        *(variables[name] for name in "ABCE"),
        mesh=None if points is None else Mesh(points, variables.get("triangles")),
        actuator_names=variables.get("actuator_names"),
        sensor_names=variables.get("sensor_names"),
        numbering=stored_numbering(variables),
        notes=notes,
    )


def stored_numbering(variables: Mapping[str, MatrixLike]) -> Numbering | None:
    nodes = variables.get("state_nodes")
    return None if nodes is None else Numbering(np.ravel(nodes), variables.get("state_dofs"))


def save_plant(plant: Plant, path: str | os.PathLike[str]) -> None:
    """Write a plant as an npz file, which `load_plant` and problem files read.

    The file holds the matrices, the mesh, the names and the numbering, but not the notes.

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
