"""The plant for the experiments of Haber and Verhaegen (arXiv:1801.05194), Section 5.

Their meshes have 168, 841, 3,687 and 15,379 free nodes. Quartering every triangle takes n of them
to 4n + b + 3 (holes − 1), with b nodes on the boundary. Those counts therefore imply six holes and
b = 154 at first, and this domain has the same.
"""

import numpy as np
import skfem
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree

from bandlq_model.arrays import Floats, as_count
from bandlq_model.builders.box import by_elements
from bandlq_model.builders.random_placement import random_placement
from bandlq_model.errors import InputError
from bandlq_model.plant.plant import Plant

_OUTLINE = np.array([(0, 0), (28, 0), (28, 6), (6, 6), (6, 20), (0, 20)], float)
_HOLES = (
    (2, 2, 4, 4),
    (9, 2, 12, 4),
    (16, 2, 18, 4),
    (22, 2, 25, 4),
    (2, 8, 4, 11),
    (2, 15, 4, 17),
)
_UNIT = 0.1  # the length of one step of the coordinates above
_BOUNDARY_NODES, _FREE_NODES = 154, 168
_MOST_REFINEMENTS = 7


def bracket(refinements: int = 1, *, fraction: float = 0.5, seed: int = 1) -> Plant:
    """Build the heat plant on which the experiments of Haber and Verhaegen are reproduced.

        ∂T/∂t = ΔT + point sources

    The domain is an L of 2.8 by 2 with six holes, meshed with linear triangles. Every edge is held
    at zero.

    Parameters
    ----------
    refinements : int, default 1
        How often every triangle is quartered, from 0 to 7. The values 0, 1, 2 and 3 give the
        paper's sizes of 168, 841, 3,687 and 15,379 states.
    fraction : float, default 0.5
        The share of the nodes that get an actuator, rounded down. As many get a sensor. Both sets
        are picked at random, independently of each other.
    seed : int, default 1
        The seed that picks the actuators' nodes. The sensors take the next one.

    Returns
    -------
    Plant
        The plant with its mesh. The states are the temperatures of the free nodes.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> import bandlq
    >>> bandlq.models.bracket(0)
    Plant(states=168, actuators=84, sensors=84)
    """
    if as_count(refinements, "refinements", least=0) > _MOST_REFINEMENTS:
        raise InputError(f"refinements must be at most {_MOST_REFINEMENTS}, not {refinements}.")
    points = _with_interior(_boundary())
    triangles = Delaunay(points).simplices
    area = abs(np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]]))
    triangles = triangles[_inside(points[triangles].mean(axis=1)) & (area > 1e-9)]
    mesh = skfem.MeshTri(_UNIT * points.T.copy(), triangles.T.copy()).refined(int(refinements))
    model = by_elements(mesh, fixed=True, velocity=np.zeros(2))
    B, C = random_placement(model.mass.shape[0], fraction, seed)
    return Plant(-model.stiffness, B, C, model.mass, mesh=model.mesh)


def _inside(points: Floats) -> NDArray[np.bool]:
    x, y = points.T
    holes = [(x > left) & (y > low) & (x < right) & (y < top) for left, low, right, top in _HOLES]
    return (points < _OUTLINE[3]).any(axis=1) & ~np.any(holes, axis=0)


def _boundary() -> Floats:
    """Nodes on every edge, as evenly as their number allows."""
    holes = [[(x0, y0), (x1, y0), (x1, y1), (x0, y1)] for x0, y0, x1, y1 in _HOLES]
    starts = np.vstack([_OUTLINE, *holes])
    ends = np.vstack([np.roll(loop, -1, axis=0) for loop in (_OUTLINE, *np.array(holes))])
    lengths, counts = np.linalg.norm(ends - starts, axis=1), np.ones(len(starts), int)
    while counts.sum() < _BOUNDARY_NODES:
        counts[np.argmax(lengths / (counts + 0.5))] += 1
    sides = zip(starts, ends, counts, strict=True)
    return np.vstack([np.linspace(*side, endpoint=False) for side in sides])


def _with_interior(boundary: Floats) -> Floats:
    """Put each free node as far as it can be from the others, and relax them by Lloyd's method."""
    samples = np.random.default_rng(0).uniform(0, _OUTLINE.max(axis=0), (60000, 2))
    samples = samples[_inside(samples)]
    points, distance = boundary, KDTree(boundary).query(samples)[0]
    for _ in range(_FREE_NODES):
        points = np.vstack([points, samples[distance.argmax()]])
        distance = np.minimum(distance, np.linalg.norm(samples - points[-1], axis=1))
    for _ in range(10):
        owner = KDTree(points).query(samples)[1]
        sums = np.column_stack([np.bincount(owner, coordinate) for coordinate in samples.T])
        points[len(boundary) :] = (sums / np.bincount(owner)[:, None])[len(boundary) :]
    return points
