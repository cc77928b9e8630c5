"""Plates that bandlq meshes, against series and closed forms."""

import numpy as np
import pytest
import scipy.sparse.linalg as sla
from scipy.special import i0, i1, k0, k1

from bandlq import InputError, load_problem
from bandlq_model.notes import Doubt
from tests.support.hot_plates import GLASS, STEEL, HotPlate, step_answer

TIMES = [10, 30, 60, 120]
ROUND = """[model]\nplate = {{ diameter = 0.3 {} }}\nthickness = 0.01
[materials]\nconductivity = 167\ncapacity = 2.4e6\n[boundaries]\nfaces = {{ h = 12 }}
[actuators]\nat = {}\npad = {}\nlimits = [0, 9]\n[sensors]\nat = {}\n"""


def problem_of(folder, text):
    (folder / "p.toml").write_text(text)
    return load_problem(folder / "p.toml")


def steady_gain(plant):
    return plant.C @ sla.splu(-plant.A.tocsc()).solve(plant.B.toarray())


def doubts(problem):
    return " ".join(note for note in problem.plant.notes if isinstance(note, Doubt))


@pytest.mark.parametrize(
    "plate",
    [
        HotPlate(),
        HotPlate(pad=(0.075, 0.075)),
        HotPlate(zones=(3, 2), pad=(0.01, 0.012), lags=(0, 4)),
        HotPlate(zones=(2, 3), pad=(0.02, 0.055), beside=(0.03, 0.011), lags=(10, 0)),
        HotPlate(scatter=1),
        HotPlate(zones=(3, 2), material=STEEL, thickness=0.003, scatter=1),
        HotPlate(zones=(3, 2), material=GLASS, thickness=0.003),
    ],
    ids=["usual", "covered", "small pads", "sensors aside", "scattered", "steel", "glass"],
)
def test_the_answer_to_one_pad_is_that_of_the_series_on_either_mesh(tmp_path, plate):
    exact, spacing, sizes = plate.answer(5, TIMES), "", []
    for _ in range(2):
        plant = load_problem(plate.write(tmp_path, spacing)).plant
        assert abs(step_answer(plant, 5, TIMES, 40) - exact).max() < 0.02 * exact.max()
        sizes.append(np.diff(np.unique(plant.mesh.points[:, 0])).max())
        spacing = f"spacing = {sizes[0] / 2}"
    assert sizes[1] <= 0.5001 * sizes[0]


def test_the_nodes_come_first_and_each_lag_touches_only_its_own_device(tmp_path):
    plant = load_problem(HotPlate().write(tmp_path)).plant
    points, n = plant.mesh.points, len(plant.mesh.points)
    assert plant.states == n + 32
    np.testing.assert_array_equal([points.min(axis=0), points.max(axis=0)], [[0, 0], [0.3, 0.3]])
    np.testing.assert_array_equal(plant.E.diagonal()[n:], [10] * 16 + [4] * 16)
    for middle, column in zip(HotPlate().middles, plant.A[:n, n : n + 16].toarray().T, strict=True):
        assert abs(points[column != 0] - middle).max() < 0.035
    assert plant.state(n + 17) == 'the lag of sensor "T2"'


@pytest.mark.parametrize(("emissivity", "h"), [(0, 12), (0.9, 12), (0.3, 0)])
def test_the_steady_power_is_what_the_faces_lose(tmp_path, emissivity, h):
    plate = HotPlate(pad=(0.075, 0.075), h=h)
    problem = load_problem(plate.write(tmp_path, faces=f"emissivity = {emissivity}"))
    u = np.linalg.solve(steady_gain(problem.plant), problem.setpoint - 22)
    each_face = h * 158 + emissivity * 5.670374e-8 * (453.15**4 - 295.15**4)
    np.testing.assert_allclose(u, 2 * 0.075**2 * each_face, rtol=1e-6)
    assert ("linearised at 180 °C" in " ".join(problem.plant.notes)) == bool(emissivity)
    np.testing.assert_allclose(problem.plant.C @ problem.initial, 22)
    assert not doubts(problem)


def test_each_face_and_each_edge_can_have_its_own_condition(tmp_path):
    sides = '[boundaries.bottom]\ntype = "insulated"\n[boundaries.left]\nh = 50\nambient = 22'
    plant = load_problem(HotPlate(zones=(2, 1)).write(tmp_path, faces=sides)).plant
    losses = -plant.body.A.sum(axis=1)
    assert losses.sum() == pytest.approx(12 * 0.15 * 0.075 + 50 * 0.075 * 0.01)
    assert losses @ plant.mesh.points[:, 0] == pytest.approx(12 * 0.15 * 0.075 * 0.075)


@pytest.mark.parametrize("diameter", [0.01, 0.08, 0.3])
def test_a_round_plate_with_a_round_pad_follows_bessel(tmp_path, diameter):
    radii, a, fade = np.array([0, 0.031, 0.1, 0.15]), diameter / 2, (1.67 / 24) ** 0.5
    at = (np.array([1, 2]) + radii[:, None] * [0.6, 0.8]).tolist()
    plant = problem_of(tmp_path, ROUND.format(", centre = [1, 2]", [[1, 2]], diameter, at)).plant
    r, b, rim = np.maximum(radii, 1e-9) / fade, a / fade, k1(0.15 / fade) / i1(0.15 / fade)
    free = np.where(r < b, 1 - b * k1(b) * i0(r), b * i1(b) * k0(r))
    exact = (free + b * i1(b) * rim * i0(r)) / (24 * np.pi * a**2)
    np.testing.assert_allclose(steady_gain(plant).ravel(), exact, rtol=0.01)
    assert plant.E.sum() == pytest.approx(2.4e4 * np.pi * 0.15**2)


def test_a_pad_may_touch_the_rim_of_a_round_plate_but_not_cross_it(tmp_path):
    ring = np.column_stack([np.cos(np.arange(7)), np.sin(np.arange(7))])
    plant = problem_of(tmp_path, ROUND.format("", (0.14 * ring).tolist(), 0.02, [[0, 0]])).plant
    np.testing.assert_allclose(plant.B.T @ plant.mesh.points, 0.14 * ring, atol=1e-4)
    with pytest.raises(InputError, match=r"actuator 0: .*% of its pad .* off the body"):
        problem_of(tmp_path, ROUND.format("", (0.141 * ring).tolist(), 0.02, [[0, 0]]))


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("faces = { h = 12 }", "default = { h = 12 }", "no heat through its faces"),
        ("faces = { h = 12 }", 'faces = "insulated"', ""),
        ("pad = 0.02", "", "heater with no pad is a point"),
        ("limits = [0, 9]", "", "no high limit for actuator 0"),
        ("thickness = 0.01", "thickness = 10", "millimetres"),
    ],
)
def test_what_is_likely_a_slip_gets_a_warning(tmp_path, old, new, doubt):
    said = doubts(
        problem_of(tmp_path, ROUND.format("", [[0, 0]], 0.02, [[0, 0]]).replace(old, new))
    )
    assert doubt in said
    assert bool(said) == bool(doubt)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0.3, 0.3]", "0.3", r"plate must be \[X, Y\]"),
        ("[0.3, 0.3]", "[0.3, -1]", "side of plate must be positive"),
        ("[0.3, 0.3]", "[0.3, 0.28]", r'Line 8, actuator "H4": 6.\d% of its pad .* same holds'),
        ("[0.3, 0.3]", "[0.3, 0.2]", r'"H4": \(0.0375, 0.2625\) is 0.0625 m off'),
        ("[0.3, 0.3]", "[1e9, 1e-9]", "larger spacing"),
        ("thickness = 0.01", "", "needs its thickness"),
        ("thickness", "spacing = 1e-6\nthickness", "larger spacing"),
        ("thickness", 'mesh = "a"\nthickness', "either plate or mesh"),
        ("thickness", "scale = 0.001\nthickness", "scale has no effect on a plate"),
        ("thickness", 'initial = "cold"\nthickness', 'a number or "rest"'),
        ("h = 12", "h = 12\nemissivity = 85", "emissivity must be from 0 to 1"),
        ("h = 12", "emissivity = 1\nlinearise_at = -300", "true temperatures"),
        ("capacity", "emissivity = 1\ncapacity", "belongs to a surface"),
        ("[sensors]", "[sensors]\npad = [1, 2, 3]", r"pad must be \[width, length\]"),
        ("[sensors]", '[sensors]\nlag = "4 s"', "lag must be a number of seconds"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    text = HotPlate().write(tmp_path).read_text()
    with pytest.raises(InputError, match=message):
        problem_of(tmp_path, text.replace(old, new))
