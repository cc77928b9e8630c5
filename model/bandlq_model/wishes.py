"""What [actuators] or [sensors] asks for, before it meets the model."""

from dataclasses import dataclass, field
from pathlib import Path

from bandlq_model.arrays import as_count, as_dense
from bandlq_model.errors import InputError, located
from bandlq_model.notes import Notes, about
from bandlq_model.numbering import as_dof
from bandlq_model.problem_file import Table
from bandlq_model.readers.source import find_path
from bandlq_model.tables.devices import Device, read_devices

_WAYS = ("table", "nodes", "at", "fraction")
_NEEDS = {
    "seed": ("fraction",),
    "gain": _WAYS,
    "max_distance": ("table", "at"),
    **dict.fromkeys(("sheet", "columns", "encoding", "decimal"), ("table",)),
}


@dataclass(frozen=True, eq=False)
class Wish:
    kind: str  # "actuator" or "sensor"
    keys: Table
    devices: list[Device] = field(default_factory=list)
    path: Path | None = None  # of the table

    @property
    def places(self) -> bool:
        """Whether it replaces the model's own B or C. A table may also just name those."""
        return "fraction" in self.keys or any(device.has_place for device in self.devices)


def read_wish(kind: str, keys: Table, folder: Path, notes: Notes) -> Wish:
    ways = [way for way in _WAYS if way in keys]
    if "nodes" in keys and keys.keys() & {"fraction", "seed"}:
        raise InputError("Give either nodes, or fraction and seed.")
    if len(ways) > 1:
        raise InputError(f"Give either {ways[0]} or {ways[1]}.")
    for key, needs in _NEEDS.items():
        if key in keys and not keys.keys() & needs:
            raise InputError(f"{key} has no effect without {' or '.join(needs)}.")
    if "table" in keys:
        if not isinstance(keys["table"], str):
            raise InputError("table must be the name of a CSV or xlsx file, in quotes.")
        path, found = find_path(folder, keys["table"]), Notes()
        with located(path):
            devices = read_devices(path, kind, keys, found)
        notes += about(path.name, found)
        return Wish(kind, keys, devices, path)
    if "nodes" in keys:
        if not isinstance(keys["nodes"], list) or not keys["nodes"]:
            raise InputError("nodes must be a list of node numbers, such as [0, 7, 12].")
        return Wish(kind, keys, list(map(_on_node, keys["nodes"])))
    if "at" in keys:
        points = as_dense(keys["at"], "at")
        if points.ndim != 2 or points.shape[1] not in (1, 2, 3) or not (abs(points) < 1e150).all():
            raise InputError("at must be a list of points, such as [[0.1, 0.2], [0.3, 0.2]].")
        return Wish(kind, keys, [Device(point=tuple(point)) for point in points.tolist()])
    return Wish(kind, keys)


def _on_node(entry: object) -> Device:
    if isinstance(entry, list) and len(entry) == 2:
        return Device(node=as_count(entry[0], "Each node", least=0), dof=as_dof(entry[1]))
    return Device(node=as_count(entry, "Each node", least=0))
