"""capacity · ∂T/∂t = ∇ · (conductivity ∇T) + source, on a mesh from a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from bandlq_model.arrays import Floats, Indices, as_positive
from bandlq_model.assembly.materials import (
    DEFAULT,
    Boundary,
    Material,
    as_boundary,
    as_material,
    known_name,
)
from bandlq_model.assembly.raw_model import OWN_NUMBERS, Model
from bandlq_model.errors import InputError, located
from bandlq_model.meshes.cells import CELLS, integrals
from bandlq_model.meshes.mesh_file import Cells, MeshFile, among, joined, once
from bandlq_model.notes import Doubt, Notes, about
from bandlq_model.plant.numbering import Numbering
from bandlq_model.wording import count, some

_BATCH = 2**16


def heat_model(
    mesh: MeshFile,
    materials: Mapping[str, Any],
    boundaries: Mapping[str, Any],
    keys: Mapping[str, Any],
    notes: Notes,
) -> Model:
    """Linear elements, with a consistent capacity matrix. A 2D mesh is a sheet of `thickness`."""
    if "thickness" in keys and mesh.dimension == 3:
        raise InputError("thickness is for a 2D mesh, and this one is 3D.")
    thickness = as_positive(keys.get("thickness", 1.0), "thickness")
    points, n = keys.get("scale", 1.0) * mesh.points, len(mesh.points)
    notes += about(mesh.path.name, mesh.notes)
    E, K, load = sp.csr_array((n, n)), sp.csr_array((n, n)), np.zeros(n)
    for material, cells in _by_material(mesh, materials):
        mass, conduction = _assembled(mesh, points, cells, material.conductivity)
        E, K = E + thickness * material.capacity * mass, K + thickness * conduction
        load += thickness * material.source * mass.sum(axis=1)
    used, held = np.diff(E.indptr) > 0, np.full(n, np.nan)
    for name, boundary, cells in _by_boundary(mesh, boundaries):
        if boundary.type == "fixed":
            nodes = np.concatenate([corners.ravel() for corners in cells.values()])
            if (abs(held[nodes] - boundary.temperature) > 0).any():
                notes.append(f'Where "{name}" meets another fixed boundary, its temperature holds.')
            held[nodes] = boundary.temperature
        elif boundary.h or boundary.flux:
            for kind, corners in cells.items():
                area = _assembled(mesh, points, {kind: corners}, None)[0]
                area *= thickness if kind == "line" else 1.0
                K += boundary.h * area
                load += (boundary.flux + boundary.h * boundary.ambient) * area.sum(axis=1)
    load -= K @ np.nan_to_num(held)
    free = np.flatnonzero(used & np.isnan(held))
    if not free.size:
        raise InputError("Every node is fixed, so nothing is left to control.")
    size = " × ".join(f"{side:.4g}" for side in np.ptp(points[used], axis=0))
    sheet = f", and {thickness:g} m thick" * (mesh.dimension == 2)
    notes.append(
        f"{mesh.path.name} is {size} m{sheet}. Of its {count(int(used.sum()), 'node')}, "
        f"{used.sum() - free.size:,} are fixed."
    )
    if (pieces := connected_components(E, directed=False)[0] - (~used).sum()) > 1:
        doubt = f"The mesh is {pieces:,} pieces that share no node, so no heat flows between them."
        notes.append(Doubt(doubt))
    return Model(
        {"A": -K, "E": E},
        Numbering(mesh.labels),
        OWN_NUMBERS if mesh.own_labels else "in the order of the mesh file, counted from 0",
        free,
        points=points,
        triangles=_triangles(mesh) if points.shape[1] == 2 else None,
        load=load if load[free].any() else None,
        unused=np.flatnonzero(~used),
    )


def _by_material(mesh: MeshFile, table: Mapping[str, Any]) -> list[tuple[Material, Cells]]:
    """Each material with its cells. A region inside another one has its own material."""
    if not table:
        raise InputError(
            "A mesh needs [materials.NAME], with conductivity, density and specific_heat. Its "
            f"regions are {some([*mesh.regions, DEFAULT])}."
        )
    if not any(isinstance(value, dict) for value in table.values()):
        table = {DEFAULT: table}
    found = {}
    for name, keys in table.items():
        with located(f"[materials.{name}]"):
            region = known_name(name, mesh.regions, "region")
            found[region] = as_material(keys, mesh.points.shape[1])
    shares = _shared_out(mesh.cells, {name: mesh.regions.get(name) for name in found}, "regions")
    if bare := shares.pop(None):
        lacking = [
            name
            for name, cells in mesh.regions.items()
            if any(among(corners, cells.get(kind)).size for kind, corners in bare.items())
        ]
        raise InputError(
            f"{count(sum(map(len, bare.values())), 'element has', 'elements have')} no material. "
            f"Add [materials.NAME] for {some([*lacking, DEFAULT])}."
        )
    return [(found[name], shares[name]) for name in found]


def _by_boundary(mesh: MeshFile, table: Mapping[str, Any]) -> list[tuple[str, Boundary, Cells]]:
    """Each boundary with its cells, in the order of the table."""
    sheets = mesh.regions if mesh.dimension == 2 else {}
    outside = mesh.outside() if table else {}
    found, faces, result = {}, dict[str, Cells | None](), []
    for given, value in table.items():
        with located(f"[boundaries.{given}]"):
            name = known_name(given, {**mesh.boundaries, **mesh.regions}, "boundary")
            found[name] = boundary = as_boundary(value)
            cells = mesh.boundaries.get(name)
            if name in mesh.regions and (cells is None or "vertex" in cells):
                if boundary.type != "fixed" and name not in sheets:
                    raise InputError("This is a region of a solid, so it can only be fixed.")
                result.append((name, boundary, mesh.regions[name]))  # the face of a sheet
            elif cells is None:
                faces[name] = None
            else:
                faces[name] = _faces(cells, outside, mesh.dimension)
                if boundary.type == "fixed":
                    result.append((name, boundary, cells))
                elif not faces[name] and boundary.type == "convective":
                    raise InputError("It holds no whole face, so no heat can cross it.")
    named = joined([outside, *(cells for cells in faces.values() if cells)])
    shares = _shared_out(once(named), faces, "boundaries")
    result += [
        (name, found[name], shares[name])
        for name, cells in faces.items()
        if shares[name] and (cells is None or found[name].type != "fixed")
    ]
    # The default comes first, so that a named boundary holds where they meet.
    return sorted(result, key=lambda each: each[0] != DEFAULT)


def _faces(cells: Cells, outside: Cells, dimension: int) -> Cells:
    """The faces of a boundary. Of a set of nodes, the outer faces whose corners are all in it."""
    faces = {kind: corners for kind, corners in cells.items() if CELLS[kind][0] == dimension - 1}
    if faces or "vertex" not in cells:
        return faces
    inside = {kind: c[np.isin(c, cells["vertex"]).all(axis=1)] for kind, c in outside.items()}
    return {kind: corners for kind, corners in inside.items() if len(corners)}


def _shared_out(
    cells: Cells, parts: Mapping[str, Cells | None], what: str
) -> dict[str | None, Cells]:
    """Each cell for the smallest part that holds it, or for None. A part of None holds them all."""
    starts = dict(zip(cells, np.cumsum([0, *map(len, cells.values())]), strict=False))
    members = {
        name: np.concatenate(
            [np.empty(0, int)]
            + [
                starts[kind] + (np.arange(len(c)) if part is None else among(c, part.get(kind)))
                for kind, c in cells.items()
            ]
        )
        for name, part in parts.items()
    }
    names = sorted(members, key=lambda name: (parts[name] is not None, -members[name].size))
    owner = np.full(sum(map(len, cells.values())), -1)
    for at, name in enumerate(names):
        before = np.unique(owner[members[name]])
        other = names[before[-1]] if before.size and before[-1] >= 0 else None
        named = other is not None and parts[other] is not None
        if other and named and (before.size > 1 or members[other].size == members[name].size):
            raise InputError(
                f'The {what} "{other}" and "{name}" overlap, and neither lies inside the other. '
                "Give each element one only."
            )
        owner[members[name]] = at
    shares: dict[str | None, Cells] = {}
    for at, key in enumerate([None, *names], -1):
        mine = {k: c[owner[starts[k] : starts[k] + len(c)] == at] for k, c in cells.items()}
        shares[key] = {kind: corners for kind, corners in mine.items() if len(corners)}
    return shares


def _assembled(
    mesh: MeshFile, points: Floats, cells: Cells, conductivity: Floats | None
) -> tuple[sp.csr_array, sp.csr_array]:
    shape = len(points), len(points)
    totals = [sp.csr_array(shape), sp.csr_array(shape)]
    for kind, every in cells.items():
        for corners in np.split(every, range(_BATCH, len(every), _BATCH)):
            k = None if conductivity is None else conductivity[None]
            local = integrals(kind, points[corners], k)
            if (flat := np.isnan(local[0][:, 0, 0])).any():
                raise InputError(
                    f"{mesh.path}: The {kind} on the nodes {some(mesh.labels[corners[flat][0]])} "
                    "has no size, or is folded over."
                )
            size = corners.shape[1]
            places = np.repeat(corners, size, axis=1).ravel(), np.tile(corners, size).ravel()
            for at, values in enumerate(local):
                totals[at] += sp.csr_array((values.ravel(), places), shape=shape)
    return totals[0], totals[1]


def _triangles(mesh: MeshFile) -> Indices:
    halves = {"triangle": [[0, 1, 2]], "quad": [[0, 1, 2], [0, 2, 3]]}
    return np.vstack(
        [corners[:, halves[kind]].reshape(-1, 3) for kind, corners in mesh.cells.items()]
    )
