import numpy as np
import pytest

from bandlq import Plant
from bandlq_model.plant.integrator import TOLERANCE, Integrator, accurate_integrator
from tests.support.oracle import discretised, relative_error
from tests.support.plants import square_plate


@pytest.mark.parametrize("period", [1e-5, 1e-3, 1e-2, 1.0])
def test_a_stiff_plant_follows_the_matrix_exponential_within_a_thousandth(period):
    plant = square_plate(10, wind=20)
    integrator, _ = accurate_integrator(plant, period)
    Phi, Gamma = discretised(plant, period)
    x = exact = np.zeros(plant.states)
    for u in np.random.default_rng(1).standard_normal((50, plant.actuators)):
        x, exact = integrator.advance(x, u), Phi @ exact + Gamma @ u
        assert relative_error(x, exact) < 1e-3


def test_it_converges_with_order_three():
    plant, rng = square_plate(6, wind=5), np.random.default_rng(0)
    x, u = rng.standard_normal(plant.states), rng.standard_normal(plant.actuators)
    Phi, Gamma = discretised(plant, 0.01)
    errors = [
        relative_error(Integrator(plant, 0.01, substeps).advance(x, u), Phi @ x + Gamma @ u)
        for substeps in (32, 64, 128, 256)
    ]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 3, atol=0.1)


def test_an_infinitely_fast_mode_dies_in_one_step():
    plant = Plant([[-1e12]], [[1]], [[1]])
    assert abs(Integrator(plant, 1.0, 1).advance(np.ones(1), np.zeros(1))) < 1e-10


@pytest.mark.parametrize("frequency", np.logspace(-1, 3, 9))
def test_no_oscillation_ever_grows(frequency):
    plant = Plant([[0, frequency], [-frequency, 0]], [0, 1], [1, 0])
    assert np.linalg.norm(Integrator(plant, 1.0, 1).advance(np.eye(2)[0], np.zeros(1))) <= 1


@pytest.mark.parametrize("frequency", [1, 10, 30, 100, 300])
def test_ringing_is_either_followed_or_reported(frequency):
    plant = Plant([[0, frequency], [-frequency, 0]], [0, 1], [1, 0])
    integrator, estimate = accurate_integrator(plant, 1.0)
    x = integrator.advance(np.zeros(2), np.ones(1))
    followed = relative_error(x, discretised(plant, 1.0)[1].ravel()) < 1e-3
    assert followed == (frequency <= 30)
    assert followed or estimate > TOLERANCE
