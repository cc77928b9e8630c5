import numpy as np
import pytest
import scipy.sparse as sp

from bandlq import Plant
from bandlq_model.plant.integrator import TOLERANCE, Integrator, may_ring, simulation_integrator
from bandlq_model.plant.second_order import second_order_plant
from tests.support.oracle import discretised, explicit, relative_error
from tests.support.plants import square_plate
from tests.support.ringing import bar, oscillators
from tests.support.units import Units


@pytest.mark.parametrize("period", [1e-5, 1e-3, 1e-2, 1.0])
def test_a_stiff_plant_follows_the_matrix_exponential_within_a_thousandth(period):
    plant = square_plate(10, wind=20)
    integrator, _ = simulation_integrator(plant, period)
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


@pytest.mark.parametrize("frequency", [1, 300, 1e6])
@pytest.mark.parametrize("others", [0, 310])
def test_the_simulator_follows_one_ringing_mode_among_real_ones(frequency, others):
    pole = 1j * frequency + 1e-4
    integrator, error = simulation_integrator(oscillators([pole, *-np.arange(others)]), 1.0)
    x = integrator.advance(np.zeros(2 + 2 * others), np.ones(1))
    assert complex(*x[:2]) == pytest.approx(np.expm1(pole) / pole, rel=1e-5)
    assert error <= 1e-6


def test_a_loop_that_pumps_a_mode_far_above_its_rate_grows_as_it_should():
    plant = second_order_plant(
        np.eye(2), np.diag([0.02, 0]), np.diag([1, 1e4]), [1, 1], [0, 0, 1, 1]
    )
    (integrator, _), (Phi, Gamma) = simulation_integrator(plant, 0.24), discretised(plant, 0.24)
    x = start = np.ones(4)
    for _ in range(1000):
        x = integrator.advance(x, -plant.C @ x)
    exact = np.linalg.matrix_power(Phi - Gamma @ plant.C, 1000) @ start
    assert np.linalg.norm(exact) > 1e3
    assert relative_error(x, exact) < 1e-8


def test_a_large_plant_is_followed_without_dense_algebra():
    poles = 1j * np.linspace(1, 200, 1500) - 1e-3
    integrator, error = simulation_integrator(oscillators(poles), 1.0)
    x = integrator.advance(np.zeros(3000), np.zeros(1), np.tile([1.0, 0], 1500))
    assert abs((x[::2] + 1j * x[1::2]) * poles - np.expm1(poles)).max() <= error <= 1e-6


@pytest.mark.system
def test_a_large_plant_that_rings_too_fast_is_reported():
    _, error = simulation_integrator(oscillators(np.append(-np.arange(1500), 1e6j)), 1.0)
    assert error > TOLERANCE


@pytest.mark.parametrize("seed", range(5))
def test_the_simulator_steps_a_structure_alike_in_any_units(seed):
    plant = bar(30, (0, 1e-6))
    units = Units.random(plant, seed)
    integrator, _ = simulation_integrator(units.problem(plant, {})[0], 3 * units.time)
    Phi, Gamma = discretised(plant, 3)
    x = integrator.advance(np.zeros(plant.states), 1 / units.inputs)
    x = integrator.advance(x, np.zeros(1))
    assert relative_error(units.states @ x, Phi @ Gamma.ravel()) < 1e-7


def test_the_slowest_mode_of_a_finely_meshed_beam_keeps_its_digits():
    n = 200
    second = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    M, shape = sp.eye_array(n) + second / 6, np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    curvature = 4 * np.sin(np.pi / (n + 1) / 2) ** 2
    frequency = curvature / (1 - curvature / 6) ** 0.5
    beam = second_order_plant(M, None, second @ second, shape, shape)
    integrator, _ = simulation_integrator(beam, 1 / frequency)
    x = integrator.advance(np.append(shape, 0 * shape), np.zeros(1))
    assert relative_error(x[:n], np.cos(1) * shape) < 1e-8


@pytest.mark.parametrize(
    ("wind", "period", "rings"), [(0, 1e3, False), (5, 1e-2, False), (300, 1e-2, True)]
)
def test_heat_and_mild_flows_are_shown_not_to_ring(wind, period, rings):
    plant = square_plate(10, wind=wind)
    poles = period * np.linalg.eigvals(next(explicit(plant)))
    assert may_ring(plant, period) == rings == (abs(poles.imag) > 0.25 - 2 * poles.real).any()


def test_an_oscillator_in_small_units_is_not_taken_for_rounding():
    small = sp.diags_array([1e-14, 1e-14, 1, 1])
    plant = oscillators([100j, -1e3])
    assert may_ring(Plant(small @ plant.A, plant.B, plant.C, small), 1.0)
