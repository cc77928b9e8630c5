"""What the model expects of each sensor, against closed forms and dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

from bandlq import Plant
from bandlq_design.integral.partners import partners
from bandlq_design.sampled.expectations import expectations, state_at_rest
from bandlq_model.plant.weights import Limits


def expected_of(plant, K, u_ss, y_ss, high, load=None, period_s=0.01):
    limits = Limits(np.zeros(plant.actuators), np.full(plant.actuators, high))
    steady = np.array(u_ss, float), np.array(y_ss, float)
    rest = plant.C @ state_at_rest(plant, load)
    return expectations(plant, sp.csr_array(K), steady, limits, rest, period_s, settling_s=1e6)


@pytest.mark.parametrize("tau", [10.0, 1e3])
@pytest.mark.parametrize("unit", [1e-6, 1.0, -1e6])
def test_one_lag_in_any_unit(tau, unit):
    # With the push 2, the mean level over the time T is 2 T / (τ + T).
    plant = Plant([[-1.0]], [[1.0]], [[unit]], [[tau]])
    found = expected_of(plant, [[5 / unit]], [1], [23 * unit], high=2, load=np.array([22.0]))
    assert found.window_s == pytest.approx(max(1.5 * tau / 19, 0.2 * tau / 3), rel=0.25)
    assert (found.y_rest, found.hard_push) == pytest.approx((22 * unit, 2))
    slow_s = 8 * found.window_s
    assert found.local_gain == pytest.approx(unit * slow_s / (tau + slow_s))


def test_each_sensor_goes_to_the_actuator_that_leans_on_it_and_an_idle_one_to_none():
    plant = Plant(-np.eye(3), np.eye(3)[:, [1, 0]], np.eye(3))
    found = expected_of(plant, [[1, 3, 0], [100, 200, 0]], [1, 1], [1, 1, 0], high=4)
    assert found.actuators[:2].tolist() == [1, 0]
    assert (found.window_s > 0).tolist() == [True, True, False]


def test_a_plant_without_a_rest_is_watched_too():
    found = expected_of(Plant([[0.0]], [[0.5]], [[1.0]]), [[1]], [0], [10], high=4)
    assert found.window_s == pytest.approx(1.5 * 0.1 * 10 / (0.5 * 4), rel=0.25)


def test_no_two_integrators_answer_for_one_sensor_while_another_is_free():
    Ki = sp.csr_array([[5.0, 4, 0], [5, 0, 0], [0, 1, -2], [0, 0, 0.1]])
    assert partners(Ki).tolist() == [1, 0, 2, 2]
