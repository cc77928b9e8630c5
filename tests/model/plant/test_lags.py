"""Lags and the start of a run, against transfer functions and closed forms."""

import numpy as np
import pytest

from bandlq import InputError, Plant, Problem, load_plant, save_plant
from bandlq_model.lags import lag_states
from bandlq_model.plant.integrator import may_ring
from bandlq_model.plant.second_order import displacements
from tests.support.plants import rod, square_membrane, square_plate


def lagging(body, lags, **labels):
    return Plant(body.A, body.B, body.C, body.E, lags=lags, **labels)


def transfer(plant, s):
    return plant.C @ np.linalg.solve((s * plant.E - plant.A).toarray(), plant.B.toarray())


@pytest.mark.parametrize("body", [square_plate(3), square_membrane(3, 0.1)], ids=repr)
def test_each_lag_is_a_factor_on_its_own_channel(body):
    before, after = np.arange(body.actuators) % 3 * 0.4, np.arange(body.sensors) % 2 * 0.7
    plant, s = lagging(body, (before, after)), 0.3 + 2j
    wanted = transfer(body, s) / (1 + s * before) / (1 + s * after[:, None])
    np.testing.assert_allclose(transfer(plant, s), wanted, atol=1e-13)
    assert plant.states == body.states + np.count_nonzero([*before, *after])
    assert not any((getattr(plant.body, name) != getattr(body, name)).nnz for name in "ABCE")
    assert displacements(plant) == displacements(body)
    found = [each.sum() for each in lag_states(plant.E, plant.A)]
    assert found == [np.count_nonzero(before), np.count_nonzero(after)]


def test_a_saved_plant_keeps_its_lags_and_units_and_does_not_get_them_twice(tmp_path):
    plant = lagging(rod(6, 2), ([1, 0, 2], 3), actuator_units="W", sensor_units=["°C", "", "K"])
    save_plant(plant, tmp_path / "rod.npz")
    again = load_plant(tmp_path / "rod.npz")
    assert not any((getattr(plant, name) != getattr(again, name)).nnz for name in "ABCE")
    assert (again.actuator_units, again.sensor_units) == (("W",) * 3, ("°C", "", "K"))
    assert load_plant(tmp_path / "rod.npz", sensors={"lag": 0}).states == 8


def test_a_sensed_node_of_a_structure_lags_in_both_its_readings(tmp_path):
    np.savez(tmp_path / "m.npz", M=[[2.0]], K=[[8.0]], D=[[1.0]])
    sensors = {"nodes": [0], "lag": 0.1, "unit": "m"}
    plant = load_plant(tmp_path / "m.npz", actuators={"nodes": [0]}, sensors=sensors)
    np.testing.assert_allclose(transfer(plant, 2j).ravel(), np.array([1, 2j]) / 2j / (1 + 0.2j))
    assert plant.sensor_units == ("m", "m/s")


def test_lags_do_not_make_heat_ring():
    assert not may_ring(lagging(square_plate(4), (0.1, 0.02)), 1.0)
    assert may_ring(lagging(square_plate(4, wind=300), (0.1, 0.02)), 1.0)


def test_a_start_has_its_actuators_off_and_its_sensors_caught_up():
    plant = Plant([[-2, 1], [1, -2]], [1, 0], [0, 2], lags=(5, 3))
    np.testing.assert_allclose(Problem(plant, initial=7).initial, [7, 7, 0, 14])
    np.testing.assert_allclose(Problem(plant, load=[3, 0], initial="rest").initial, [2, 1, 0, 2])
    np.testing.assert_array_equal(Problem(plant, load=22, initial="rest").initial, [22, 22, 0, 44])
    assert Problem(plant, load=22).initial is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lagging(rod(4), (1, -1)), "sensors' lag must not be negative"),
        (lambda: lagging(rod(4), 1), "must be a pair"),
        (lambda: Plant([[-1]], [1], [1], sensor_units=["K", "K"]), "2 units cannot"),
        (lambda: Problem(Plant([[0]], [1], [1]), load=1, initial="rest"), "has none"),
        (lambda: Problem(rod(4), initial=[1, 2]), "initial has 2 values"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
