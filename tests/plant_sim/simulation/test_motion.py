"""Leaps over many periods must give what the integrator gives period by period."""

import numpy as np
import pytest

from bandlq_model.plant.integrator import Integrator
from bandlq_plant_sim.faults.script import Faults, Load
from bandlq_plant_sim.faults.true_plant import TruePlant
from bandlq_plant_sim.simulation.motion import Leaps, quickest_motion
from tests.support.plants import changed, square_plate

PLATE = square_plate(5)


@pytest.mark.parametrize("doublings", [0, 1, 4])
def test_leaps_follow_the_integrator_whenever_the_state_is_asked_for(doublings):
    random = np.random.default_rng(0)
    known, x = random.normal(size=(2, PLATE.states))
    faults = Faults(load=(Load(start=7, end=45, value=np.array(2.0)),))
    integrator = Integrator(PLATE, 0.001, 3)
    leaps = Leaps(TruePlant(PLATE, known, None, x, faults), integrator, doublings)
    for step, u in enumerate(random.normal(size=(70, PLATE.actuators))):
        np.testing.assert_allclose(leaps.readings(), PLATE.C @ x, 0, 1e-12)
        if step in (0, 3, 32, 69):
            np.testing.assert_allclose(leaps.state(), x, 0, 1e-12)
        leaps.advance(step, u)
        x = integrator.advance(x, u, known + 2.0 * (7 <= step < 45))


def test_a_plant_that_grows_quickly_takes_no_leaps():
    for growth, leaps in ((0, True), (1000, False)):
        plant = changed(PLATE, A=PLATE.A + growth * PLATE.E)
        truth, integrator = (
            TruePlant(plant, None, None, None, Faults()),
            Integrator(plant, 0.01, 30),
        )
        assert quickest_motion(truth, integrator, 10_000, 100).leaps == leaps
