"""Hidden faces and lines, against rays that are cast one by one."""

import numpy as np
import pytest

from bandlq import models
from bandlq.shapes.outside import surface_of, unshared_sides
from bandlq.shapes.view import View, from_both_sides

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
HALVES = np.array([[0, 1, 2], [0, 3, 2]])


def test_each_pixel_shows_the_first_triangle_that_its_ray_meets():
    rng = np.random.default_rng(0)
    points, values = rng.random((60, 3)), rng.random(60)
    triangles = np.arange(60).reshape(-1, 3)  # which pierce each other
    view = View(points, triangles, from_both_sides(points)[0])
    image, corners = view.image(values), view.projected(points)[triangles]
    for row, column in rng.integers(0, image.shape, (300, 2)):
        hits = []
        for corner, value in zip(corners, values[triangles], strict=True):
            weights = np.linalg.solve(np.vstack([corner[:, :2].T, np.ones(3)]), [column, row, 1])
            if weights.min() >= 0:
                hits.append((weights @ corner[:, 2], weights @ value))
        assert image[row, column] == pytest.approx(max(hits)[1] if hits else np.nan, nan_ok=True)


def test_a_line_is_hidden_just_where_a_face_covers_it():
    points = np.vstack([SQUARE, SQUARE * [0.5, 1, 0] + [0, 0, 0.1]])
    view = View(points, np.vstack([HALVES, HALVES + 4]), np.eye(3))
    across = view.visible_parts(np.array([[[0.1, 0.5, 0], [0.9, 0.5, 0]]]))[..., 0]
    expected = view.projected(np.array([[0.5, 0, 0], [0.9, 0, 0]]))[:, 0]
    assert [across.min(), across.max()] == pytest.approx(expected, abs=3)


@pytest.mark.parametrize("thin", range(3))
def test_the_two_views_show_both_faces_of_a_slab(thin):
    sizes = np.where(np.arange(3) == thin, 0.05, 1)
    above, below = from_both_sides(np.array([np.zeros(3), sizes]))
    assert above[2, thin] > 0.5 > -0.5 > below[2, thin]
    assert [np.linalg.det(above), np.linalg.det(below)] == pytest.approx([1, 1])  # no mirror


def test_a_block_of_points_shows_its_outside_and_hides_its_core():
    block = models.heat((5, 5, 5), "difference")
    points = block.mesh.points
    outer = ((points == points.min(axis=0)) | (points == points.max(axis=0))).any(axis=1)
    surface = surface_of(block, x := np.where(outer, 1.0, 100.0))
    for turn in from_both_sides(surface.points):
        view = View(surface.points, surface.triangles, turn)
        np.testing.assert_allclose(view.image(surface.field(x))[view.covered], 1, atol=1e-5)


def test_the_rim_of_two_triangles_leaves_out_their_diagonal():
    assert sorted(unshared_sides(HALVES).tolist()) == [[0, 1], [0, 3], [1, 2], [2, 3]]
