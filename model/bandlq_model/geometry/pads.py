"""The mean of each node's shape function over a pad, exactly, wherever its edge cuts an element.

That one row both spreads a heater's power and averages a sensor's reading. Each pad has a chart in
which it is the square [−1, 1]² or the unit disc, and the surface's triangles are clipped there.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from bandlq_model.arrays import Floats, Indices, MatrixLike
from bandlq_model.geometry.polygons import cross, fan_areas, within_triangles
from bandlq_model.geometry.skin import Skin

_SIDES = 64  # of the polygon that has a disc's area, and stands for it
_STEEPEST = 0.5  # the cosine of the angle by which a surface may bend away under a pad
_SLIVER = 1e-12  # of a pad's area
_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Footprints:
    means: sp.csr_array  # pads × nodes. Each row sums to the share of the pad that is on the body.
    outlines: Floats  # segments × 2 ends × 3


def footprints(skin: Skin, seeds: Indices, centres: Floats, sizes: Floats) -> Footprints:
    """Of pads around `centres`, which lie in the triangles `seeds`.

    `sizes` has one column for diameters, or two for widths and lengths.
    """
    shape = _SQUARE if sizes.shape[1] == 2 else _DISC
    halves = np.broadcast_to(sizes, (len(sizes), 2)) / 2
    pads, triangles = skin.near(centres, np.linalg.norm(sizes, axis=1) / 2)
    normals = skin.normals[seeds]
    facing = abs(np.vecdot(skin.normals[triangles], normals[pads])) > _STEEPEST
    pads, triangles = _joined(skin, seeds, pads[facing], triangles[facing])
    corners = skin.points[skin.triangles[triangles]]
    charted = _charted(corners - centres[pads, None], _frames(normals)[pads]) / halves[pads, None]

    whole, outlines = fan_areas(shape[None]).sum(), []
    means = []
    for part in np.split(np.arange(pads.size), range(_AT_ONCE, pads.size, _AT_ONCE)):
        pieces = within_triangles(shape, charted[part])
        areas = fan_areas(pieces) / whole
        piece, k = np.nonzero(areas > _SLIVER)
        fans = np.stack([pieces[piece, 0], pieces[piece, k + 1], pieces[piece, k + 2]], axis=1)
        # The middles of a triangle's sides integrate a bilinear function exactly.
        at = part[piece]
        places = _lifted((fans + np.roll(fans, 1, axis=1)) / 2, charted[at], corners[at])
        values = skin.interpolation(np.repeat(triangles[at], 3), places.reshape(-1, 3))
        weights = np.repeat(areas[piece, k] / 3, 3), (np.repeat(pads[at], 3), range(3 * at.size))
        means.append(sp.coo_array(sp.csr_array(weights, (len(centres), 3 * at.size)) @ values))
        cut, ends = _on_the_rim(pieces, shape, (areas > _SLIVER).any(axis=1))
        outlines.append(_lifted(ends, charted[part[cut]], corners[part[cut]]))
    data, rows, columns = np.hstack([[each.data, each.row, each.col] for each in means])
    total = sp.csr_array((data, (rows.astype(int), columns.astype(int))), means[0].shape)
    return Footprints(total, np.concatenate(outlines))


def _regular(sides: int, area: float) -> Floats:
    angles = 2 * np.pi * (np.arange(sides) + 0.5) / sides
    radius = (2 * area / (sides * np.sin(2 * np.pi / sides))) ** 0.5
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


_SQUARE, _DISC = _regular(4, 4.0), _regular(_SIDES, np.pi)


def _joined(
    skin: Skin, seeds: Indices, pads: Indices, triangles: Indices
) -> tuple[Indices, Indices]:
    """The pairs that hang together with their pad's seed. The far side of a wall does not."""
    keys = pads[:, None].astype(np.int64) * len(skin.points) + skin.triangles[triangles]
    a, b, c = np.unique(keys, return_inverse=True)[1].reshape(-1, 3).T
    size = int(max(a.max(), b.max(), c.max())) + 1
    links = sp.coo_array((np.ones(2 * a.size), (np.append(a, a), np.append(b, c))), (size, size))
    piece = connected_components(links, directed=False)[1][a]
    kept = np.isin(piece, piece[triangles == seeds[pads]])
    return pads[kept], triangles[kept]


def _frames(normals: Floats) -> Floats:
    """The directions of width, length and depth. On a level face they are x, y and z."""
    upright = abs(normals[:, 2:]) < 0.999 * abs(normals[:, :2]).max(axis=1, keepdims=True)
    # On a wall the width is level, and so the length is as near to z as can be.
    width = np.where(upright, np.cross([0, 0, 1], normals), [1, 0, 0] - normals[:, :1] * normals)
    width /= np.linalg.norm(width, axis=1, keepdims=True)
    return np.stack([width, np.cross(normals, width), normals], axis=1)


def _charted(offsets: Floats, frames: Floats) -> Floats:
    """Each offset is unrolled into the pad's plane, as if it had come along an arc of a circle."""
    local = offsets @ frames.transpose(0, 2, 1)
    dip = np.arctan2(abs(local[..., 2]), np.linalg.norm(local[..., :2], axis=2))
    return local[..., :2] / np.maximum(np.sinc(2 * dip / np.pi), 1e-3)[..., None]


def _lifted(places: Floats, charted: Floats, corners: Floats) -> Floats:
    """Places in each charted triangle, as points of the triangle with those corners."""
    one, other = charted[:, 1:2] - charted[:, :1], charted[:, 2:] - charted[:, :1]
    offsets, area = places - charted[:, :1], cross(one, other)
    shares = np.stack([cross(offsets, other) / area, cross(one, offsets) / area], axis=2)
    return corners[:, :1] + shares @ (corners[:, 1:] - corners[:, :1])


def _on_the_rim(pieces: Floats, shape: Floats, counted: MatrixLike) -> tuple[Indices, Floats]:
    """The sides of the pieces that lie on the shape's own: the piece of each, and its two ends."""
    sides = np.stack([pieces, np.roll(pieces, -1, axis=1)], axis=2)
    piece, side = np.nonzero(counted[:, None] & (np.ptp(sides, axis=2).sum(axis=2) > 1e-9))
    ends, middles = sides[piece, side], (shape + np.roll(shape, 1, axis=0)) / 2
    outer = (ends.mean(axis=1) @ middles.T).max(axis=1) > (1 - 1e-9) * middles[0] @ middles[0]
    return piece[outer], ends[outer]
