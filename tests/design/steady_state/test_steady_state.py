import sys

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import lsq_linear

from bandlq import DesignError, InputError, Plant, load_problem, steady_state
from bandlq_design.steady_state import coupled, qp, regions
from bandlq_model.plant.second_order import second_order_plant
from tests.support.hot_plates import HotPlate
from tests.support.oracle import relative_error
from tests.support.plants import changed, square_plate
from tests.support.structures import beam, mirror
from tests.support.units import Units

SCATTERED = square_plate(16)
PLANTS = {
    "beam": beam(12, range(12), range(12)),
    "mirror": mirror(11),
    "mirror with many actuators": mirror(23),
    "scattered": square_plate(10),
    "many, scattered": SCATTERED,
    "many, collocated": changed(SCATTERED, C=SCATTERED.B.T),
    "few actuators": changed(SCATTERED, B=SCATTERED.B[:, ::9]),
    "few sensors": changed(SCATTERED, C=SCATTERED.C[::9]),
}


def readings(plant, forces):
    """The steady y, by a dense solve."""
    rows = 1 / abs(plant.A).max(axis=1).toarray().reshape(-1, 1)
    return -plant.C @ np.linalg.solve(rows * plant.A.toarray(), (rows.ravel() * forces.T).T)


def least_squares(G, wanted, limits=None, rho=0.0):
    system = np.vstack([G, rho**0.5 * np.eye(G.shape[1])])
    right = np.append(wanted, np.zeros(G.shape[1]))
    return lsq_linear(system, right, limits or (-np.inf, np.inf), method="bvls", tol=1e-14).x


@pytest.mark.parametrize(("limit", "watts"), [(2000, 900), (850, 850), (500, 500)])
@pytest.mark.parametrize("R", [1e-9, 1, 1e9])
def test_a_heater_gives_what_its_set_point_takes_or_all_that_it_has(limit, watts, R):
    found = steady_state(Plant([[-45]], [[1]], [[1]], [[2000]]), 20, R=R, limits=(0, limit))
    np.testing.assert_allclose([*found.u, *found.y], [watts, watts / 45], rtol=1e-7)


@pytest.mark.parametrize("limits", [None, (-1, 1)])
@pytest.mark.parametrize("name", PLANTS)
def test_a_reachable_set_point_is_reached(name, limits):
    plant, rng = PLANTS[name], np.random.default_rng(0)
    u = np.clip(rng.uniform(-1.3, 1.3, plant.actuators), -1, 1)
    load = plant.B @ rng.uniform(-0.1, 0.1, plant.actuators)
    wanted = readings(plant, plant.B @ u + load)
    Q, R = (10 ** rng.uniform(-1, 1, count) for count in (plant.sensors, plant.actuators))
    found = steady_state(plant, wanted, Q, R, limits, load)
    for y in (found.y, readings(plant, plant.B @ found.u + load)):
        assert abs(y - wanted).max() < 1e-3 * abs(wanted).max()
    assert not limits or abs(found.u).max() <= 1


def test_the_shape_that_a_beam_resists_most_is_reached_too():
    plant = PLANTS["beam"]
    shape = la.svd(readings(plant, plant.B.toarray()))[0][:, -1]
    assert relative_error(readings(plant, plant.B @ steady_state(plant, shape).u), shape) < 1e-3


@pytest.mark.parametrize("limits", [None, (0, 0.8), (-np.inf, 0.3), (np.linspace(-1, 0.2, 8), 5)])
@pytest.mark.parametrize("decades", [0, 9])
def test_fewer_actuators_than_sensors_get_least_squares_for_any_R(limits, decades):
    plant, rng = square_plate(8, wind=5), np.random.default_rng(0)
    plant = changed(plant, B=plant.B[:, ::4])
    wanted, root = rng.uniform(0.5, 2, 32), np.eye(32) + rng.uniform(0, 0.1, (32, 32))
    best = least_squares(root @ readings(plant, plant.B.toarray()), root @ wanted, limits)
    R = 10 ** rng.uniform(-decades, decades, 8)
    found = steady_state(plant, wanted, root.T @ root, R, limits)
    assert relative_error(found.u, best) < 1e-5
    assert relative_error(plant.A @ found.x, -plant.B @ found.u) < 1e-7


@pytest.mark.parametrize("limits", [(0, 0.3), (0, np.inf)])
@pytest.mark.parametrize("several", [pytest.param(0, marks=pytest.mark.system), 400])
@pytest.mark.parametrize("plant", [beam(110, range(110), range(110)), mirror(23)])
def test_limits_that_pin_most_of_a_structures_actuators_give_the_nearest_state(
    plant, several, limits, monkeypatch
):
    monkeypatch.setattr(sys.modules[steady_state.__module__], "SEVERAL", several)
    G = readings(plant, plant.B.toarray())
    wanted = G @ np.sin(np.arange(plant.actuators) / 9)
    best = G @ least_squares(G / G.max(), wanted / G.max(), limits)
    found = steady_state(plant, wanted, limits=limits)
    assert la.norm(G @ found.u - best) < 1e-3 * la.norm(wanted)


def test_actuators_that_do_the_same_share_the_work_by_R():
    found = steady_state(Plant([[-1]], [[1, 1]], [[1], [1]]), [3, 5], R=[1, 3])
    np.testing.assert_allclose(found.u, [3, 1], rtol=1e-5)


@pytest.mark.parametrize("R", [1e-8, 1, 1e8])
@pytest.mark.parametrize("name", ["scattered", "many, scattered"])
def test_a_scattered_placement_does_not_explode_for_the_last_per_cent(name, R):
    plant = PLANTS[name]
    G, found = readings(plant, plant.B.toarray()), steady_state(plant, 1, R=R)
    nearest = la.lstsq(G, np.ones(len(G)), cond=1e-12)[0]
    assert abs(found.u).max() < 5 < 100 < abs(nearest).max()
    assert abs(found.x).max() < 2.5
    assert np.mean((found.y - 1) ** 2) < np.mean((G @ nearest - 1) ** 2) + 0.15**2


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", [name for name in PLANTS if "with many" not in name])
def test_it_is_the_same_in_any_units_and_order(name, seed):
    plant = PLANTS[name]
    wanted = readings(plant, plant.B @ np.ones(plant.actuators)).mean()
    keys = {"setpoint": wanted, "load": plant.B @ np.linspace(0, 0.1, plant.actuators)}
    keys |= {"limits": (-2, 2)} if seed else {}
    units = Units.random(plant, seed)
    other, other_keys = units.problem(plant, keys)
    one, two = steady_state(plant, **keys), steady_state(other, **other_keys)
    assert relative_error(units.inputs * two.u, one.u) < 1e-4
    assert relative_error(units.states @ two.x, one.x) < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_free_beam_takes_any_shape_and_carries_its_load_in_any_units(seed):
    plant = beam(6, range(7), range(7), clamped=False)
    keys = {"setpoint": 1e-3 * np.random.default_rng(seed).uniform(-1, 1, 7)}
    units = Units.random(plant, seed)
    other, other_keys = units.problem(plant, keys | {"load": plant.B @ np.full(7, -2.0)})
    found = steady_state(other, **other_keys)
    assert relative_error(found.y / units.outputs, keys["setpoint"]) < 1e-5
    assert units.inputs @ found.u == pytest.approx(14, rel=1e-5)


def test_an_insulated_plant_holds_any_level_for_nothing():
    found = steady_state(Plant([[-1, 1], [1, -1]], [1, 0], [0, 1]), 7)
    np.testing.assert_allclose([*found.x, *found.u], [7, 7, 0], atol=1e-12)


def test_a_state_that_nothing_touches_stays_at_zero():
    found = steady_state(Plant(sp.diags_array([-1.0, 0.0]), [1, 0], [1, 0]), 1)
    np.testing.assert_allclose(found.x, [1, 0], atol=1e-9)


def test_limits_that_allow_no_rest_are_refused():
    with pytest.raises(DesignError, match="within the limits"):
        steady_state(Plant([[0]], [[1]], [[1]]), 1, limits=(1, 2))


def only_parts(programme, *rest):
    assert programme.low.size < 576
    return qp.solve_whole(programme, *rest)


@pytest.mark.parametrize("limits", [None, (0, 0.8)])
@pytest.mark.parametrize("path", ["whole", "regions", "few actuators", "wide sensors"])
def test_each_way_for_large_plants_takes_a_load_as_dense_least_squares_does(
    path, limits, monkeypatch
):
    plant, module = square_plate(24), sys.modules[steady_state.__module__]
    if path == "few actuators":
        plant = changed(plant, B=plant.B[:, ::40])
    if path == "wide sensors":
        plant = changed(plant, C=sp.vstack([plant.C, np.full((1, 576), 1 / 576)]))
    if path == "regions":
        monkeypatch.setattr(module, "WHOLE_UP_TO", 0)
        monkeypatch.setattr(module, "WHOLE_WITH_LIMITS_UP_TO", 0)
        monkeypatch.setattr(regions, "CORE_NODES", 150)
        monkeypatch.setattr(regions, "_FIRST_REACH", 150)
        monkeypatch.setattr(coupled, "solve_whole", only_parts)
    load = np.random.default_rng(0).uniform(-0.2, 0, 576)
    G = readings(plant, plant.B.toarray())
    # The median gain of this plate is 0.2, and least squares is within the means of few actuators.
    rho = 0 if path == "few actuators" else 0.01
    best = least_squares(G, 1 - readings(plant, load), limits, rho)

    found = steady_state(plant, 1, limits=limits, load=load)
    assert relative_error(found.u, best) < 1e-4
    assert relative_error(plant.A @ found.x + plant.B @ found.u, -load) < 1e-5


def test_regions_of_a_fine_mesh_meet_no_limit_that_the_whole_does_not(monkeypatch, tmp_path):
    problem = load_problem(HotPlate(zones=(6, 6)).write(tmp_path, "spacing = 0.02"))
    for name in ("WHOLE_UP_TO", "SEVERAL", "FEW_ACTUATORS"):
        monkeypatch.setattr(sys.modules[steady_state.__module__], name, 0)
    monkeypatch.setattr(regions, "CORE_NODES", 150)
    monkeypatch.setattr(regions, "_FIRST_REACH", 300)
    monkeypatch.setattr(qp, "_from_inside", lambda *_: pytest.fail("It searched from inside."))
    found = steady_state(problem.plant, 180, limits=problem.limits, load=problem.load)
    G = readings(problem.plant, problem.plant.B.toarray())
    np.testing.assert_allclose(found.u, np.linalg.solve(G, np.full(36, 158)), rtol=1e-4)


def test_the_load_of_a_structure_is_a_force():
    spring = second_order_plant([[1]], [[1]], [[4]], [[1]], [[1]])
    found = steady_state(spring, 0, limits=(-1e-9, 1e-9), load=-2)
    np.testing.assert_allclose(found.x, [-0.5, 0], atol=1e-8)


@pytest.mark.parametrize(("nodes", "heaters"), [(10, 3), (20, 1), (30, 5), (200, 3), (600, 150)])
@pytest.mark.parametrize("slope", [0, 5])
def test_an_insulated_body_rests_with_its_heaters_off(nodes, heaters, slope):
    ends = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(nodes - 1, nodes))
    conductances = sp.diags_array(np.random.default_rng(0).uniform(0.5, 2, nodes - 1))
    C = sp.eye_array(nodes, format="csr")[np.linspace(0, nodes - 1, heaters).astype(int)]
    wanted = 20 + slope * np.linspace(0, 1, heaters)
    found = steady_state(Plant(-ends.T @ conductances @ ends, C.T, C), wanted, limits=(0, 10))
    np.testing.assert_allclose(found.x, wanted.mean(), rtol=1e-3)
    np.testing.assert_allclose(found.u, 0, atol=1e-5)


@pytest.mark.parametrize("name", ["setpoint", "load"])
def test_a_value_that_would_overflow_is_named(name):
    with pytest.raises(InputError, match=rf"{name} holds 1e\+308, which is too large"):
        steady_state(Plant([[-1]], [1], [1]), **{"setpoint": 1, name: 1e308})
