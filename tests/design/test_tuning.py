"""`settling_time`, against closed forms and a dense simulation of the designed loop."""

import numpy as np
import pytest
import scipy.sparse as sp

from bandlq import Plant, Problem, load_problem, make_design
from bandlq_design import tuning
from tests.support import oracle
from tests.support.hot_plates import HotPlate


def step_seconds(design):
    """From zero until every reading stays within 2% of the set point."""
    (Phi, Gamma), law = oracle.discretised(design.plant, design.period), design.controller()
    x, worst = -design.x_ss, []
    z = design.observer.at(x, -design.u_ss) if design.observer else np.empty(0)
    for _ in range(1500):
        worst.append(abs(e := design.plant.C @ x).max() / abs(design.y_ss).max())
        x, z = Phi @ x + Gamma @ (law.C @ z + law.D @ e), law.A @ z + law.B @ e
    return design.period * (np.flatnonzero(np.array(worst) > 0.02)[-1] + 1)


def bar(zones=3, per_zone=7, watts=1.0, kelvin=1.0, seconds=1.0):
    """Zones of 400 J/K in a row, whose heaters and thermometers lag."""
    n = zones * per_zone
    steps = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    A = -4 * per_zone * steps.T @ steps - 0.2 / per_zone * sp.eye_array(n)
    B, E = np.eye(n)[:, per_zone // 2 :: per_zone], 400 / per_zone * seconds * sp.eye_array(n)
    return Plant(A, B / watts, kelvin * B.T, E, lags=(10 * seconds, 4 * seconds))


def test_an_integrator_gets_the_weight_of_the_closed_form():
    # x' = u has the pole −√Q, and falls to 2% in ln 50 / √Q.
    design = make_design(Problem(Plant([[0]], [[1]], [[1]]), Q=7, period=0.1, settling_time=20))
    assert design.weights.Q[0, 0] ** 0.5 == pytest.approx(np.log(50) / 20, rel=0.1)
    assert "For a settling time of 20 s, Q was multiplied by 0.005" in design.solver.notes[-1]


@pytest.mark.parametrize(("law", "wanted"), [("static", 300), ("observer", 80)])
@pytest.mark.parametrize("as_if_large", [False, True])
def test_a_step_settles_in_about_that_time(law, wanted, as_if_large, monkeypatch):
    monkeypatch.setattr(tuning, "_SMALL", 0 if as_if_large else 1500)
    said, problem = [], Problem(bar(), setpoint=1, period=2.0, law=law, settling_time=wanted)
    design = make_design(problem, progress=said.append)
    assert design.law.kind == law
    assert step_seconds(design) == pytest.approx(wanted, rel=0.2)
    assert not as_if_large or said.count("Finding the steady state") == 1


def test_the_units_and_the_size_of_q_do_not_matter():
    plain = make_design(Problem(bar(), setpoint=1, period=2.0, settling_time=300))
    plant = bar(watts=1e3, kelvin=1e-4, seconds=1e-2)
    other = make_design(Problem(plant, Q=5, setpoint=1, period=0.02, settling_time=3))
    np.testing.assert_allclose(other.K.toarray() * 1e-7, plain.K.toarray(), rtol=0.02, atol=1e-3)


def test_the_ratios_within_q_are_kept():
    design = make_design(Problem(bar(), Q=[1, 2, 4], period=2.0, settling_time=300))
    np.testing.assert_allclose(design.weights.Q.diagonal() / design.weights.Q[0, 0], [1, 2, 4])


def test_a_note_says_when_the_time_is_out_of_reach():
    design = make_design(Problem(bar(1), setpoint=1, period=2.0, settling_time=10))
    assert "out of reach" in design.solver.notes[-1]
    assert design.sampling.stable
    assert step_seconds(design) < 200


@pytest.mark.parametrize("wanted", [100, 1e7])
def test_a_note_says_when_the_plant_is_that_quick_by_itself(wanted):
    design = make_design(Problem(Plant([[-1]], [[1]], [[1]]), setpoint=1, settling_time=wanted))
    assert "that quick by itself, in 3.9" in design.solver.notes[-1]
    assert step_seconds(design) == pytest.approx(np.log(50), rel=0.2)


@pytest.mark.system
@pytest.mark.parametrize(("law", "wanted"), [("static", 150), ("observer", 80)])
def test_a_large_plate_is_designed_once(law, wanted, tmp_path):
    plant, said = load_problem(HotPlate(zones=(6, 6)).write(tmp_path)).plant, []
    problem = Problem(plant, setpoint=1, period=1.0, law=law, settling_time=wanted)
    design = make_design(problem, progress=said.append)
    assert step_seconds(design) == pytest.approx(wanted, rel=0.2)
    assert said.count("Finding the steady state") == 1
