"""A heat model from a problem's tables: its scale of temperature, its radiation and its plate."""

from collections.abc import Mapping

import numpy as np

from bandlq_model.arrays import Floats, as_dense, as_positive
from bandlq_model.assembly.from_matrices import values_of
from bandlq_model.assembly.raw_model import Model
from bandlq_model.assembly.variables import Variables
from bandlq_model.errors import InputError, located
from bandlq_model.geometry.plates import Devices, Plate
from bandlq_model.heat.from_mesh import heat_model
from bandlq_model.heat.groups import sides_of
from bandlq_model.heat.materials import Boundary, as_boundaries, as_materials
from bandlq_model.heat.radiation import with_radiation
from bandlq_model.heat.slips import unlikely_materials, unlikely_sizes, unset_temperatures
from bandlq_model.meshes.mesh_file import MeshFile
from bandlq_model.notes import Doubt, Notes
from bandlq_model.plant.load import as_load, rest_state
from bandlq_model.plant.plant import Plant
from bandlq_model.problem.conversion import in_degrees, in_watts, surroundings, temperature_unit
from bandlq_model.problem.file import Table
from bandlq_model.problem.placement import PlacementRequest
from bandlq_model.wording import count

Requests = dict[str, PlacementRequest]
_FOR_BOTH = {"thickness", "load", "initial", "temperature_unit"}


def built_model(
    mesh: MeshFile | None, tables: Mapping[str, Table], requests: Requests, variables: Variables
) -> tuple[Model, Requests, str]:
    """The model of the mesh or else of the plate, the devices in its units, and its own unit."""
    keys, notes = tables["model"], variables.notes
    own = {"mesh", "file", "scale"} if mesh else {"plate", "spacing"}
    if idle := keys.keys() - _FOR_BOTH - own:
        source = "a model that is made from a mesh" if mesh else "a plate"
        raise InputError(f"{min(idle)} has no effect on {source}.")
    boundaries = as_boundaries(tables["boundaries"])
    room = surroundings(boundaries)
    unit = temperature_unit(keys.get("temperature_unit"), requests["sensor"], room, notes)
    requests = {
        "actuator": in_watts(requests["actuator"], notes),
        "sensor": in_degrees(requests["sensor"], unit, notes),
    }
    setpoint = _mean_setpoint(requests["sensor"], tables["control"], variables)
    for name, boundary in boundaries.items():
        with located(f"[boundaries.{name}]"):
            boundaries[name] = with_radiation(name, boundary, setpoint, unit, notes)
    notes += unset_temperatures(tables["boundaries"], boundaries, unit)
    mesh = mesh or _plate(tables, boundaries, requests, notes)
    model = heat_model(mesh, tables["materials"], boundaries, keys, notes)
    notes += unlikely_sizes(mesh, keys, any(side.h for side in sides_of(boundaries)))
    notes += unlikely_materials(tables["materials"])
    return model, requests, unit


def default_start(plant: Plant, load: Floats | None, boundaries: Table) -> Floats | float:
    """Rest. A part that nothing cools has none, and the plant then starts at the room's warmth."""
    rest = rest_state(plant, as_load(plant, load))
    return min(surroundings(as_boundaries(boundaries))) if rest is None else rest


def _mean_setpoint(sensors: PlacementRequest, control: Table, variables: Variables) -> float | None:
    cells = np.array([each.values.get("setpoint", np.nan) for each in sensors.devices] or [np.nan])
    if "setpoint" in control:
        given = as_dense(values_of(control["setpoint"], "setpoint", variables), "setpoint").ravel()
        if given.size and np.isfinite(given).all():  # or else it is refused later
            cells = np.where(
                np.isnan(cells), given if given.size == cells.size else given.mean(), cells
            )
    return None if np.isnan(cells).all() else float(np.nanmean(cells))


def _plate(
    tables: Mapping[str, Table],
    boundaries: Mapping[str, Boundary],
    requests: Requests,
    notes: Notes,
) -> MeshFile:
    keys = tables["model"]
    plate, materials = Plate.of(keys["plate"]), as_materials(tables["materials"], 2)
    if "thickness" not in keys:
        raise InputError("A plate needs its thickness under [model], in metres.")
    if not materials:
        raise InputError("A plate needs [materials], with conductivity, density and specific_heat.")
    thickness = as_positive(keys["thickness"], "thickness")
    spacing = as_positive(keys["spacing"], "spacing") if "spacing" in keys else None
    conductance = thickness * min(each.conductivity.min() for each in materials.values())
    loss = sum(side.h for side in sides_of(boundaries))
    heaters, sensors = (
        [each for each in request.devices if len(each.point) > 1] for request in requests.values()
    )
    devices = Devices(
        np.reshape([each.point[:2] for each in heaters], (-1, 2)),
        np.reshape([np.resize(each.pad or 0.0, 2) for each in heaters], (-1, 2)),
        np.reshape([each.point[:2] for each in sensors], (-1, 2)),
    )
    mesh = plate.meshed(devices, (conductance / loss) ** 0.5 if loss else np.inf, spacing)
    notes.append(
        f"The plate is {plate}, and {thickness:g} m thick. Its mesh has "
        f"{count(len(mesh.points), 'node')}, with a spacing of up to {_spacing(mesh):.3g} m."
    )
    if not devices.pads.all():
        notes.append(
            Doubt(
                "A heater with no pad is a point, where the temperature rises without end as the "
                "mesh gets finer. Give it a pad width and length, or a pad diameter."
            )
        )
    return mesh


def _spacing(mesh: MeshFile) -> float:
    (corners,) = (mesh.points[cells] for cells in mesh.cells.values())
    return float(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max())
