"""What [actuators] and [sensors] ask for, and putting that on the rows of a model."""

from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import (
    Floats,
    Indices,
    MatrixLike,
    as_count,
    as_dense,
    as_positive,
    as_vector,
)
from bandlq_model.assembly.raw_model import Model
from bandlq_model.assembly.variables import Variables
from bandlq_model.builders.random_placement import random_nodes, selector
from bandlq_model.errors import InputError, located
from bandlq_model.files.source import find_path
from bandlq_model.notes import Notes, about, count, some
from bandlq_model.plant.names import Names, as_names, label
from bandlq_model.plant.numbering import as_dof
from bandlq_model.problem.file import Table
from bandlq_model.problem.nearest_node import NodeFinder
from bandlq_model.sheets.devices import Device, read_devices

_WAYS = ("table", "nodes", "at", "fraction")
_NEEDS = {
    "seed": ("fraction",),
    "gain": _WAYS,
    "max_distance": ("table", "at"),
    **dict.fromkeys(("sheet", "columns", "encoding", "decimal"), ("table",)),
}
_DEFAULT_SEED = {"actuator": 1, "sensor": 2}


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


@dataclass(frozen=True, eq=False)
class Placed:
    wish: Wish
    matrix: sp.csr_array  # a row for each actuator or sensor, and a column for each free row
    names: Names | None
    own: bool  # the model's own B or C

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def columns(self) -> set[str]:
        return {name for device in self.wish.devices for name in device.values}

    def column(self, name: str, key: MatrixLike | None, default: float | None, says: str) -> Any:
        """The table's column, with the value of the key `says` in its empty cells."""
        fallback = default if key is None else key
        if name not in self.columns:
            return fallback
        cells: Floats = np.array([each.values.get(name, np.nan) for each in self.wish.devices])
        empty = np.isnan(cells)
        if fallback is None and empty.any():
            at = int(empty.argmax())
            raise InputError(
                f"{self.wish.path}: {_who(self.wish, self.names, at)} has no {name}. Fill it in, "
                f"or set {says} for every empty cell."
            )
        if fallback is None:
            return cells
        others = as_vector(fallback, self.size, says, self.wish.kind, finite=False)
        return np.where(empty, others, cells)

    def limits(self, key: MatrixLike | None) -> MatrixLike | None:
        if key is not None and (not isinstance(key, list) or len(key) != 2):
            return key  # for `as_limits` to refuse
        low, high = key or (None, None)
        return self.column("low", low, -np.inf, "limits"), self.column(
            "high", high, np.inf, "limits"
        )

    def input_matrix(self, key: MatrixLike | None) -> sp.csr_array:
        gain = as_vector(self.column("gain", key, 1.0, "gain"), self.size, "gain", "actuator")
        if not gain.all():
            who = label("actuator", self.names, int(abs(gain).argmin()))
            raise InputError(f"gain must not be zero, but it is for {who}.")
        return self.matrix.T @ sp.diags_array(gain)


def place(wish: Wish, model: Model, variables: Variables) -> Placed | None:
    """None if nothing is asked for and the model has none of its own."""
    kind, keys, notes = wish.kind, wish.keys, variables.notes
    names = keys.get("names")
    if any(device.name for device in wish.devices):
        if names is not None:
            raise InputError("names has no effect, since the table has names.")
        names = [device.name for device in wish.devices]
    if "fraction" in keys:
        seed = keys.get("seed", _DEFAULT_SEED[kind])
        matrix = selector(random_nodes(model.free.size, keys["fraction"], seed), model.free.size)
        return Placed(wish, matrix, as_names(names, matrix.shape[0], kind), own=False)
    if wish.places:
        names = as_names(names, len(wish.devices), kind)
        with located(wish.path) if wish.path else nullcontext():
            rows = _rows(wish, names, model, notes)
        return Placed(wish, selector(model.state_of_row[rows], model.free.size), names, own=False)
    own = model.C if kind == "sensor" else None if model.B is None else model.B.T.tocsr()
    if own is None:
        if wish.devices:
            raise InputError(f"{wish.path}: It has no column node, and no columns x, y and z.")
        return None
    if wish.devices and len(wish.devices) != own.shape[0]:
        raise InputError(
            f"{wish.path}: With no nodes or coordinates it describes the model's own "
            f"{count(own.shape[0], kind)}, but it lists {len(wish.devices):,}."
        )
    names = variables.values.get(f"{kind}_names") if names is None else names
    if not isinstance(names, list) and getattr(names, "dtype", np.dtype(int)).kind != "U":
        names = keys.get("names")  # a variable of that name that `save_plant` did not write
    return _without_constraints(
        Placed(wish, own, as_names(names, own.shape[0], kind), True), model, notes
    )


def _without_constraints(placed: Placed, model: Model, notes: Notes) -> Placed:
    if model.free.size == model.size:
        return placed
    kind, whole = placed.wish.kind, placed.matrix
    halves = np.arange(0, whole.shape[1], model.size)  # two, if C reads velocities too
    matrix = whole[:, (halves[:, None] + model.free).ravel()]
    idle = (np.diff(matrix.indptr) == 0) & (np.diff(whole.indptr) > 0)
    if not idle.any():
        return Placed(placed.wish, matrix, placed.names, own=True)
    which = some(label(kind, placed.names, int(at)) for at in np.flatnonzero(idle))
    if placed.names or placed.wish.devices or idle.all():
        raise InputError(f"Only constrained degrees of freedom carry the model's {which}.")
    notes.append(f"Removed with the constraints that they lie on: {which}.")
    return Placed(placed.wish, matrix[np.flatnonzero(~idle)], None, own=True)


def _rows(wish: Wish, names: Names | None, model: Model, notes: Notes) -> Indices:
    reach = wish.keys.get("max_distance")
    finder = NodeFinder(model, None if reach is None else as_positive(reach, "max_distance"))
    taken: dict[int, int] = {}
    moved = {}
    for at, device in enumerate(wish.devices):
        with (
            located(_who(wish, names, at)) if wish.path or names or device.point else nullcontext()
        ):
            if device.node is not None:
                row = model.numbering.row(device.node, device.dof)
                if device.point and model.points is not None:
                    finder.check(row, device.point)
            elif device.point:
                node, moved[at] = finder.nearest(device.point)
                row = model.numbering.row(node, device.dof)
            else:
                raise InputError("It has neither a node nor coordinates.")
            where = model.numbering.describe(row)
            where = where[0].upper() + where[1:]
            if row in model.unused:
                raise InputError(
                    f"{where} is no corner of an element. Give a corner, or coordinates."
                )
            if model.state_of_row[row] < 0:
                raise InputError(f"{where} is fixed, so no {wish.kind} can work there.")
            if row in taken:
                other = label(wish.kind, names, taken[row])
                advice = " Refine the mesh, or make them one." * (at in moved)
                raise InputError(f"{where} is listed more than once: {other} is on it too.{advice}")
        taken[row] = at
    if wish.path and len(moved) < len(taken):
        notes.append(f"{wish.path.name}: Nodes are numbered {model.counting}.")
    if moved and moved[far := max(moved, key=moved.__getitem__)] > 1e-9 * finder.extent:
        notes.append(
            f"Each {wish.kind} with coordinates is on its nearest free node. "
            f"The furthest move is {moved[far]:.3g}, for {label(wish.kind, names, far)}."
        )
    return np.array(list(taken))


def _who(wish: Wish, names: Names | None, at: int) -> str:
    who, where = label(wish.kind, names, at), wish.devices[at].where
    return f"{where}, {who}" if where and names else where or who
