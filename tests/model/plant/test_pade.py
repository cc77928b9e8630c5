import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import Plant
from bandlq_model.plant.pade import PadeIntegrator, faithful_integrator
from tests.support.oracle import discretised, relative_error
from tests.support.plants import changed, rod, square_plate
from tests.support.ringing import bar, bar_modes, oscillators
from tests.support.units import Units


def worst_error(integrator, poles):
    """Of any of the `oscillators`, as a share of its amplitude."""
    x = integrator.advance(np.tile([1.0, 0], len(poles)), np.zeros(1))
    exact = np.exp(np.asarray(poles) * integrator.period_s)
    return (abs(x[::2] + 1j * x[1::2] - exact) / np.maximum(abs(exact), 1)).max()


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
@pytest.mark.parametrize(
    "poles",
    [
        1j * np.linspace(0, 300, 1000),
        (1j - 0.2) * np.geomspace(1e-2, 1e6, 200),
        np.append(-np.geomspace(1e-3, 1e10, 200), 150j - 1e-3),
        [5 + 40j, -1e4, 0],
    ],
    ids=["undamped", "modal damping", "one rings among stiff ones", "unstable"],
)
def test_every_mode_is_within_the_bound(poles, tolerance):
    integrator, bound = faithful_integrator(oscillators(poles), 1.0, tolerance)
    assert worst_error(integrator, poles) <= bound <= tolerance
    assert integrator.substeps < 100


@pytest.mark.parametrize("seed", range(20))
def test_the_bound_holds_for_random_poles_whether_or_not_the_work_suffices(seed):
    rng = np.random.default_rng(seed)
    poles = -(10 ** rng.uniform(-1, 3, 4)) + 1j * 10 ** rng.uniform(0, 3, 4)
    tolerance, most = 10 ** rng.uniform(-9, -4), int(rng.integers(1, 30))
    integrator, bound = faithful_integrator(oscillators(poles), 1.0, tolerance, most_substeps=most)
    assert worst_error(integrator, poles) <= bound


@pytest.mark.parametrize("frequency", [1e3, 1e6, 1e12])
def test_one_mode_too_fast_to_follow_gives_a_large_bound(frequency):
    plant = oscillators(np.append(-np.geomspace(1, 1e8, 300), 1j * frequency - 0.01))
    assert faithful_integrator(plant, 1.0, 1e-4, most_substeps=8)[1] >= 1


@pytest.mark.parametrize("seed", range(2))
def test_a_bar_with_rayleigh_damping_is_followed_in_any_units(seed):
    nodes, rayleigh, period_s = 400, (0.01, 1e-3), 0.2
    plant = bar(nodes, rayleigh)
    poles, modes = bar_modes(nodes, rayleigh, [1, 2, 10, 30, 60, 100, 400])
    units = Units.random(plant, seed, ("states", "equations", "time"))
    integrator, bound = faithful_integrator(
        units.problem(plant, {})[0], units.time * period_s, 1e-6
    )
    scale = units.states.diagonal()[:, None]
    x = scale * integrator.advance(modes.real / scale, np.zeros((1, poles.size)))
    errors = la.norm(x - (modes * np.exp(poles * period_s)).real, axis=0) / la.norm(modes, axis=0)
    assert errors.max() <= bound <= 1e-6
    assert integrator.substeps < 30


def test_a_strong_flow_with_an_unsymmetric_mass_takes_inputs_and_loads_in_columns():
    plant, rng = square_plate(8, wind=300), np.random.default_rng(0)
    plant = changed(plant, E=plant.E + 0.3 * sp.triu(plant.E, 1))
    x, u, load = (rng.standard_normal(shape) for shape in ((64, 3), (plant.actuators, 3), 64))
    Phi, Gamma = discretised(changed(plant, B=sp.hstack([plant.B, load[:, None]])), 0.02)
    integrator, _ = faithful_integrator(plant, 0.02, 1e-9)
    exact = Phi @ x + Gamma @ np.vstack([u, np.ones(3)])
    assert relative_error(integrator.advance(x, u, load), exact) < 1e-8


def test_a_fixed_point_stays_and_a_slow_mode_keeps_its_digits():
    x = np.ones(5)
    assert (PadeIntegrator(rod(5), 7.0, 3).advance(x, -rod(5).A @ x) == x).all()
    slow = PadeIntegrator(Plant(np.diag([-1e-12, -1e9]), [1, 1], [1, 1]), 1.0, 4)
    assert slow.advance(np.zeros(2), np.ones(1))[0] == pytest.approx(1 - 5e-13, abs=2e-14)
