import sys

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import lsq_linear

from bandlq import DesignError, Plant, steady_state
from bandlq_design.steady_state import regions
from bandlq_model.plant.second_order import second_order_plant
from tests.support.oracle import relative_error
from tests.support.plants import changed, square_plate


@pytest.mark.parametrize("limits", [None, (0, 0.8), (-np.inf, 0.3), (np.linspace(-1, 0.2, 32), 5)])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_it_matches_dense_least_squares(limits, unit):
    plant, rng = square_plate(8, wind=5), np.random.default_rng(0)
    wanted, q, r = rng.uniform(0.5, 2, (3, 32))
    response = -plant.C @ la.solve(plant.A.toarray(), plant.B.toarray())
    system = np.vstack([q[:, None] ** 0.5 * response, np.diag(0.01 * r) ** 0.5])
    right = np.append(q**0.5 * wanted, np.zeros(32))
    best = lsq_linear(system, right, limits or (-np.inf, np.inf), method="bvls").x

    found = steady_state(changed(plant, A=unit * plant.A, B=unit * plant.B), wanted, q, r, limits)
    assert relative_error(found.u, best) < 1e-5
    assert relative_error(found.y, response @ best) < 1e-6
    assert relative_error(plant.A @ found.x, -plant.B @ found.u) < 1e-7
    if limits:
        assert ((limits[0] <= found.u) & (found.u <= limits[1])).all()


def test_an_insulated_plant_holds_any_level_for_nothing():
    found = steady_state(Plant([[-1, 1], [1, -1]], [1, 0], [0, 1]), 7)
    np.testing.assert_allclose([*found.x, *found.u], [7, 7, 0], atol=1e-12)


def test_a_state_that_nothing_touches_stays_at_zero():
    found = steady_state(Plant(sp.diags_array([-1.0, 0.0]), [1, 0], [1, 0]), 1.01)
    np.testing.assert_allclose(found.x, [1, 0], atol=1e-9)


def test_limits_that_allow_no_rest_are_refused():
    with pytest.raises(DesignError, match="within the limits"):
        steady_state(Plant([[0]], [[1]], [[1]]), 1, limits=(1, 2))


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
    if path in ("regions", "few actuators"):
        monkeypatch.setattr(module, "WHOLE_UP_TO", 0)
        monkeypatch.setattr(regions, "CORE_NODES", 150)
        monkeypatch.setattr(regions, "_FIRST_REACH", 150)
    if path == "regions":
        monkeypatch.setattr(module, "solve_whole", None)
    load = np.random.default_rng(0).uniform(-0.2, 0, 576)
    responses = -plant.C @ la.solve(plant.A.toarray(), np.column_stack([plant.B.toarray(), load]))
    system = np.vstack([responses[:, :-1], 0.1 * np.eye(plant.actuators)])
    right = np.append(1 - responses[:, -1], np.zeros(plant.actuators))
    best = lsq_linear(system, right, limits or (-np.inf, np.inf), method="bvls").x

    found = steady_state(plant, 1, limits=limits, load=load)
    assert relative_error(found.u, best) < 1e-4
    assert relative_error(plant.A @ found.x + plant.B @ found.u, -load) < 1e-5


def test_the_load_of_a_structure_is_a_force():
    spring = second_order_plant([[1]], [[1]], [[4]], [[1]], [[1]])
    found = steady_state(spring, 0, limits=(-1e-9, 1e-9), load=-2)
    np.testing.assert_allclose(found.x, [-0.5, 0], atol=1e-8)
