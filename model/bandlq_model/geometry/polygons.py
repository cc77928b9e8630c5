"""Many convex polygons at once, as an array of polygons × corners × 2.

A polygon with fewer corners than the others repeats its last.
"""

import numpy as np

from bandlq_model.arrays import Floats


def cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def within_triangles(polygon: Floats, triangles: Floats) -> Floats:
    """The part of one polygon in each triangle (Sutherland and Hodgman, 1974)."""
    turn = np.sign(cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]))
    parts = np.broadcast_to(polygon, (len(triangles), *polygon.shape))
    for corner in range(3):
        start, end = triangles[:, [corner]], triangles[:, [(corner + 1) % 3]]
        parts = _cut(parts, turn[:, None] * cross(end - start, parts - start))
    return parts


def fan_areas(polygons: Floats) -> Floats:
    """The area of the triangle on the corners 0, k + 1 and k + 2 of each polygon, for each k."""
    spokes = polygons[:, 1:] - polygons[:, :1]
    return cross(spokes[:, :-1], spokes[:, 1:]) / 2


def _cut(polygons: Floats, side: Floats) -> Floats:
    """The parts where `side`, which is linear and given at the corners, is positive."""
    following, next_side = np.roll(polygons, -1, axis=1), np.roll(side, -1, axis=1)
    crosses = (side > 0) != (next_side > 0)
    share = np.divide(side, side - next_side, np.zeros(side.shape), where=crosses)
    crossing = polygons + share[..., None] * (following - polygons)
    corners = np.stack([polygons, crossing], axis=2).reshape(len(side), -1, 2)
    kept = np.stack([side > 0, crosses], axis=2).reshape(len(side), -1)
    sizes, order = kept.sum(axis=1), np.argsort(~kept, axis=1, kind="stable")
    places = np.minimum(np.arange(max(sizes.max(), 3)), np.maximum(sizes - 1, 0)[:, None])
    return np.take_along_axis(corners, np.take_along_axis(order, places, 1)[..., None], 1)
