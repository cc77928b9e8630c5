"""A mesh as a file has it, in linear cells with named regions and boundaries."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from bandlq_model.arrays import Floats, Indices
from bandlq_model.errors import InputError
from bandlq_model.files.limits import check_shape
from bandlq_model.meshes.cells import CELLS, FACE_KINDS
from bandlq_model.notes import Doubt, Notes
from bandlq_model.wording import count

Cells: TypeAlias = dict[str, Indices]  # the corners of each cell, by kind
PLATE = "plate"  # the format of a mesh that bandlq made


@dataclass(frozen=True, eq=False)
class Part:
    """Named cells of any dimension. A set of nodes is vertices."""

    name: str
    cells: Cells


@dataclass(frozen=True, eq=False)
class MeshFile:
    path: Path
    format: str
    points: Floats  # in two columns if z is 0 throughout
    labels: Indices  # the number of each node
    own_labels: bool
    cells: Cells  # of the highest dimension, each once
    regions: dict[str, Cells]
    boundaries: dict[str, Cells]
    notes: Notes

    @property
    def dimension(self) -> int:
        return CELLS[next(iter(self.cells))][0]

    def points_of(self, nodes: Indices) -> Floats:
        """NaN for the nodes that Abaqus adds inside elements, whose numbers are negative."""
        order = np.argsort(self.labels, kind="stable")
        at = order[np.searchsorted(self.labels, nodes, sorter=order).clip(max=order.size - 1)]
        known = self.labels[at] == nodes
        if (lost := ~known & (nodes >= 0)).any() or not known.any():
            raise InputError(
                f"{self.path}: It has no node {nodes[lost.argmax()]}, as the matrices do."
            )
        return np.where(known[:, None], self.points[at], np.nan)

    def outside(self) -> Cells:
        """The faces that belong to one cell only."""
        faces = joined(
            {FACE_KINDS[len(face)]: corners[:, face]}
            for kind, corners in self.cells.items()
            for face in CELLS[kind][1]
        )
        lone = {}
        for kind, corners in faces.items():
            ids = cell_ids(corners)
            lone[kind] = corners[np.bincount(ids)[ids] == 1]
        return lone


def mesh_file(
    path: Path,
    form: str,
    points: Floats,
    cells: Cells,
    parts: list[Part],
    *,
    labels: Indices | None,
    quadratic: bool,
    notes: Notes,
) -> MeshFile:
    """Check what a reader found, and sort its parts into regions and boundaries."""
    check_shape(len(points), 0)
    dimension = max((CELLS[kind][0] for kind, found in cells.items() if len(found)), default=0)
    if dimension < 2:
        raise InputError(
            "It has no 2D or 3D elements. Gmsh saves only those in a physical group, so add the "
            "surface or the volume to one."
            if form.startswith("gmsh")
            else "It has no 2D or 3D elements."
        )
    points = np.asarray(points, float)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not (abs(points) < 1e50).all():
        raise InputError("Each node must have 2 or 3 finite coordinates.")
    for corners in (c for each in (cells, *(p.cells for p in parts)) for c in each.values()):
        if corners.size and not 0 <= corners.min() <= corners.max() < len(points):
            raise InputError("An element has a node that the file does not define.")

    def those(found: Cells, top: bool) -> Cells:
        return {k: c for k, c in found.items() if len(c) and (CELLS[k][0] == dimension) == top}

    named: list[dict[str, Cells]] = [{}, {}]
    for part in parts:
        for group, top in zip(named, (True, False), strict=True):
            if found := those(part.cells, top):
                group[part.name] = joined([group.get(part.name, {}), found])
    regions, boundaries = ({name: once(c) for name, c in group.items()} for group in named)
    top_cells = once(those(cells, top=True))
    used = np.zeros(len(points), bool)
    for corners in top_cells.values():
        used[corners] = True
    if quadratic:
        notes = [*notes, "Its elements of higher order are read as linear ones, by their corners."]
    elif not used.all():
        lone = count(int((~used).sum()), "node belongs", "nodes belong")
        note = f"{lone} to no {dimension}D element, and are left out."
        notes = [*notes, Doubt(note) if (~used).mean() > 0.05 else note]
    return MeshFile(
        path,
        form,
        points if points[:, 2:].any() else points[:, :2],
        np.arange(len(points)) if labels is None else labels,
        labels is not None,
        top_cells,
        regions,
        boundaries,
        notes,
    )


def joined(groups: Iterable[Cells]) -> Cells:
    by_kind: dict[str, list[Indices]] = {}
    for cells in groups:
        for kind, corners in cells.items():
            by_kind.setdefault(kind, []).append(corners)
    return {kind: np.vstack(blocks) for kind, blocks in by_kind.items()}


def once(cells: Cells) -> Cells:
    """Without repeats. Gmsh 2 writes an element again for each group that it is in."""
    firsts = {kind: np.unique(cell_ids(c), return_index=True)[1] for kind, c in cells.items()}
    return {kind: corners[np.sort(firsts[kind])] for kind, corners in cells.items()}


def cell_ids(corners: Indices) -> Indices:
    """A number for each cell, the same for cells with the same corners."""
    keys = np.sort(corners, axis=1)
    order = np.lexsort(keys.T)
    ids = np.zeros(len(keys), np.int64)
    ids[order[1:]] = np.cumsum((keys[order[1:]] != keys[order[:-1]]).any(axis=1))
    return ids


def among(corners: Indices, others: Indices | None) -> Indices:
    """The indices of the cells that are also in `others`."""
    if others is None:
        return np.empty(0, int)
    ids = cell_ids(np.vstack([corners, others]))
    return np.flatnonzero(np.isin(ids[: len(corners)], ids[len(corners) :]))
