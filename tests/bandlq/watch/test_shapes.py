import base64

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import KDTree

from bandlq import Plant, models
from bandlq.watch.plant import shape
from bandlq.watch.plant.scene import blend, scene
from bandlq.watch.plant.zones import channels_of
from bandlq_deploy.fleet_file import FleetFile, Member
from bandlq_model.plant.mesh import Mesh
from tests.support.plants import changed, rod
from tests.support.watching import solid_with_pads


def area(drawn):
    a, b, c = drawn.points[drawn.triangles].transpose(1, 0, 2)
    return abs(np.linalg.det(np.stack([b - a, c - a], axis=1))).sum() / 2


def test_a_mesh_without_triangles_keeps_its_holes():
    plate = models.perforated_plate()
    true, _ = shape.plant_shape(plate)
    guessed, _ = shape.plant_shape(changed(plate, mesh=Mesh(plate.mesh.points)))
    assert area(true) < 0.93 * np.ptp(true.points, axis=0).prod()
    assert area(guessed) == pytest.approx(area(true), rel=0.01)


def test_a_large_mesh_is_thinned_and_still_covers_the_plant(monkeypatch):
    monkeypatch.setattr(shape, "MOST_NODES", 900)
    drawn, places = shape.plant_shape(models.heat((70, 70)))
    assert 450 < len(drawn.points) <= 900 < len(places)
    assert area(drawn) == pytest.approx(1, abs=0.06)


def test_the_blend_is_exact_at_a_sensor_and_close_between():
    random = np.random.default_rng(0)
    sites, between = random.uniform(size=(2000, 2)), random.uniform(size=(500, 2))
    for points, tolerance in ((sites, 1e-6), (between, 0.08)):
        near, weights = blend(sites, points)
        estimate = (weights * np.sin(3 * sites[near, 0])).sum(axis=1)
        assert estimate == pytest.approx(np.sin(3 * points[:, 0]), abs=tolerance)


@pytest.mark.parametrize(
    ("plant", "dimensions"),
    [
        (Plant([[-1.0]], [1.0], [1.0]), 1),
        (Plant(-sp.eye_array(30), np.ones(30), np.ones((2, 30))), 1),
        (changed(rod(5), mesh=Mesh(np.zeros((5, 3)))), 1),
        (changed(rod(5), mesh=Mesh(np.outer(np.arange(5), [1, 1, 0]))), 2),
        (changed(rod(3), C=[[0, 1, 0], [0, 0, 0]]), 1),
        (changed(models.membrane((6, 6))), 2),
    ],
    ids=["one state", "modal", "one spot", "slanted line", "empty row", "membrane's graph"],
)
def test_odd_plants_get_a_finite_scene(plant, dimensions):
    member = Member("g0", np.arange(plant.sensors), np.arange(plant.actuators))
    made = scene(plant, *channels_of(plant, FleetFile(1.0, (member,))))
    assert made["dimensions"] == dimensions
    for text in (made["points"], made["sensors"]["points"], made["sensors"]["weights"]):
        assert (abs(np.frombuffer(base64.b64decode(text), "<f4")) <= 1).all()


def unpacked(text, columns=3):
    return np.frombuffer(base64.b64decode(text), "<f4").reshape(-1, columns)


def test_a_solid_with_lags_is_its_whole_outside_with_each_device_amid_its_pad(tmp_path):
    plant = solid_with_pads(tmp_path)
    drawn, _ = shape.plant_shape(plant.body)
    a, b, c = 120 * drawn.points[drawn.triangles].transpose(1, 0, 2)
    outside = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    assert outside == pytest.approx(2 * (120 * 80 + 120 * 30 + 80 * 30))
    assert len(drawn.points) == 13 * 9 * 4
    member = Member("g0", np.arange(6), np.arange(6))
    made = scene(plant, *channels_of(plant, FleetFile(1.0, (member,))))
    for kind, z, radius in (("actuators", -15, 15), ("sensors", 15, 5)):
        middles = np.array([(x, y, z) for x in (-40, 0, 40) for y in (-20, 20)])
        assert 120 * unpacked(made[kind]["points"]) == pytest.approx(middles, abs=0.05)
        distances, _ = KDTree(middles).query(120 * unpacked(made[kind]["outlines"]))
        assert distances == pytest.approx(np.full(distances.size or 1, radius), rel=0.02)


def test_a_large_solid_is_thinned_inside_and_out(tmp_path, monkeypatch):
    monkeypatch.setattr(shape, "MOST_NODES", 240)
    drawn, _ = shape.plant_shape(solid_with_pads(tmp_path).body)
    assert 0 < np.unique(drawn.triangles).size < len(drawn.points) <= 240
