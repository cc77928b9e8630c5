"""Devices that are not on one node: pads, and points between the nodes of a plate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import Floats, in_space
from bandlq_model.assembly.raw_model import Model
from bandlq_model.errors import InputError, located
from bandlq_model.geometry.pads import footprints
from bandlq_model.geometry.skin import Skin
from bandlq_model.meshes.mesh_file import MeshFile
from bandlq_model.notes import Doubt, Notes
from bandlq_model.problem.nearest_node import NodeFinder, shown
from bandlq_model.sheets.devices import ChannelRow
from bandlq_model.wording import some

# A curved edge is a polygon in the mesh, so a device that touches it juts out a little.
_OVERHANG, _BEYOND = 3e-3, 1e-3  # of a pad's area, and of the model's size
_ROUNDING = 1e-9


class Spread(NamedTuple):
    matrix: sp.csr_array  # a row for each device, and a column for each free row of the model
    outlines: Floats


def spread(
    kind: str,
    devices: Mapping[str, ChannelRow],
    model: Model,
    skin: Skin,
    finder: NodeFinder,
    notes: Notes,
) -> Spread:
    """`devices` goes by what a message calls each."""
    names, pads = list(devices), [device.pad for device in devices.values()]
    places = in_space(np.array([_centre(*each, model, finder) for each in devices.items()]))
    seeds, feet = skin.nearest(places)
    gaps, flat = np.linalg.norm(feet - places, axis=1), skin.nodes.shape[1] == 2
    allowed = finder.reach or (_BEYOND * finder.extent if flat else skin.sizes[seeds])
    for at in np.flatnonzero(gaps > allowed):
        raise InputError(
            f"{names[at]}: {shown(places[at, : skin.nodes.shape[1]])} is {gaps[at]:.3g} m off the "
            f"surface of the model, which spans {finder.span}. Is it over a hole or inside the "
            "body, or are the units wrong?"
        )
    if gaps.max() > _BEYOND * finder.extent:
        notes.append(
            f"Each {kind}'s pad is on the nearest surface. The furthest move is {gaps.max():.3g} m "
            f"({names[gaps.argmax()]})."
        )
    blocks, order, outlines = [], [], [np.empty((0, 2, 3))]
    for sizes in {len(pad) for pad in pads}:
        order += (which := [at for at, pad in enumerate(pads) if len(pad) == sizes])
        if sizes:
            found = footprints(skin, seeds[which], feet[which], np.array([pads[i] for i in which]))
            outlines.append(found.outlines)
        blocks.append(found.means if sizes else skin.interpolation(seeds[which], feet[which]))
    means = sp.vstack(blocks, format="csr")[np.argsort(order, kind="stable")]
    _check_cover(means.sum(axis=1), names, pads, finder)
    means.data[means.data < _ROUNDING] = 0
    means.eliminate_zeros()
    return Spread(_on_free_rows(kind, _whole(means), names, model, notes), np.vstack(outlines))


def with_skin(model: Model, mesh: MeshFile | None) -> Model:
    """A model from matrices, with the surface of its mesh or its triangles if it has either."""
    nodes = model.numbering.nodes
    if model.points is None or np.isnan(model.points).any() or np.unique(nodes).size < nodes.size:
        return model
    faces = {} if model.triangles is None else {"triangle": model.triangles}
    if mesh is not None:
        row_of = dict(zip(nodes.tolist(), range(nodes.size), strict=True))
        rows = np.array([row_of.get(label, -1) for label in mesh.labels.tolist()])
        cells = mesh.cells if mesh.dimension == 2 else mesh.outside()
        faces = {kind: rows[c][(rows[c] >= 0).all(axis=1)] for kind, c in cells.items()}
    return (
        replace(model, skin=Skin(model.points, faces)) if any(map(len, faces.values())) else model
    )


def _centre(who: str, device: ChannelRow, model: Model, finder: NodeFinder) -> Floats:
    with located(who):
        if device.node is None:
            if not device.point:
                raise InputError("It has neither a node nor coordinates.")
            return finder.place(device.point)
        row = model.numbering.row(device.node, device.dof)
        if device.point:
            finder.check(row, device.point)
        return np.asarray(model.points)[row]


def _check_cover(
    covered: Floats, names: list[str], pads: list[tuple[float, ...]], finder: NodeFinder
) -> None:
    if not (wrong := np.flatnonzero(abs(covered - 1) > _OVERHANG)).size:
        return
    at, others = wrong[0], some((names[other] for other in wrong[1:]), 3)
    size = " × ".join(f"{side:.4g}" for side in pads[at]) + " m" + " across" * (len(pads[at]) == 1)
    fault = f"{100 * (1 - covered[at]):.2g}% of its pad of {size} is off the body"
    if covered[at] < 0.005:
        fault = f"Nearly all of its pad of {size} is off the body"
    elif covered[at] > 1:
        fault = f"Elements overlap under its pad of {size}, on the body"
    hint = "Its coordinates are its centre. It cannot go round an edge, or bend by over 60°."
    if max(pads[at]) > 10 * finder.extent:
        hint = "Without a unit its size is in metres."
    also = f" The same holds for {others}." * bool(others)
    raise InputError(f"{names[at]}: {fault}, which spans {finder.span}. {hint}{also}")


def _whole(means: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(sp.diags_array(1 / means.sum(axis=1)) @ means)


def _on_free_rows(
    kind: str, means: sp.csr_array, names: list[str], model: Model, notes: Notes
) -> sp.csr_array:
    """What a heater gives to a fixed node is lost. A reading has no constant part to hold it."""
    free = means[:, model.free]
    for at in np.flatnonzero(np.diff(free.indptr) == 0):
        raise InputError(f"{names[at]}: All of it is fixed, so no {kind} can work there.")
    if kind == "actuator" or model.held is None or not (biased := means @ model.held != 0).any():
        return free
    notes.append(
        Doubt(
            "A sensor that touches a fixed temperature is modelled on its free nodes alone: "
            f"{some(names[at] for at in np.flatnonzero(biased))}."
        )
    )
    return sp.csr_array(sp.diags_array(np.where(biased, 1 / free.sum(axis=1), 1.0)) @ free)
