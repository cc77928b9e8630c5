"""A design's predicted start, against closed forms and a dense simulation."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bandlq import Plant, Problem, make_design
from bandlq.hil.run import plan_experiment
from bandlq.performance import work
from bandlq.performance.warm_up import warm_up
from bandlq.reports.text.design import design_figures, design_text, reservations
from bandlq_model.notes import Doubt
from tests.support import oracle
from tests.support.plants import changed, square_plate


def block(setpoint=120, period=1.0, Q=1e3, notes=(), lags=None, **keys):
    """1,000 J/K that loses 1 W/K to a room at 20 °C, with a heater of 150 W."""
    units = {"actuator_units": "W", "sensor_units": "°C", "state_unit": "°C"}
    plant = Plant([[-1]], [[1]], [[1]], [[1000]], notes=notes, lags=lags, **units)
    keys = {"limits": (0, 150), "load": 20, "initial": "rest"} | keys
    return make_design(Problem(plant, Q=Q, setpoint=setpoint, period=period, **keys))


def words(design, folder):
    return " ".join(design_text(design, folder).split())


def block_seconds(gain):
    """At full power until the law lets go of the limit, and then with its own time constant."""
    lets_go = 50 / gain
    return 1000 * np.log(150 / (50 + lets_go)) + 1000 / (1 + gain) * np.log(lets_go)


def test_a_block_warms_up_as_its_closed_form_does(tmp_path):
    design = block()
    found = warm_up(design)
    assert found.move.reached.value == pytest.approx(block_seconds(design.K[0, 0]), abs=1.5)
    assert found.at_limits_s == pytest.approx(1000 * np.log(150 / 51), rel=1e-3)
    text = words(design, tmp_path)
    assert "Power Holding the steady state takes 100 W, which is 67% of its limit of 150 W" in text
    assert "Warm-up From 20 °C, every reading comes within 1 K of the set point in 18 min" in text
    assert text.index("Power") < text.index("Warm-up") < text.index("Gain")


def test_a_loop_of_a_million_steps_is_predicted_in_few():
    design = block(period=1e-3)
    found = warm_up(design)
    assert found.t.size < 40_000
    assert found.move.settled.value == pytest.approx(block_seconds(design.K[0, 0]), rel=2e-3)


def test_cooling_is_as_slow_as_the_losses_make_it(tmp_path):
    design = block(setpoint=60, initial=200)
    assert warm_up(design).at_limits_s == pytest.approx(1000 * np.log(180 / 41), rel=1e-3)
    assert "Cool-down From 200 °C" in words(design, tmp_path)


def test_a_run_outlasts_a_start_that_the_limits_slow_down():
    design = block()
    assert 2 * design.settling_steps < 1080 < plan_experiment(design, None, "lockstep", None).steps


@pytest.mark.parametrize("side", [4, 22])
def test_the_prediction_is_the_law_on_the_exact_plant(side):
    plate = square_plate(side)
    B = plate.B[:, :: plate.actuators // 4]
    plant = changed(plate, B=B, C=B.T, lags=(0.5, 0.2))
    design = make_design(Problem(plant, Q=100, setpoint=1))
    design = make_design(Problem(plant, Q=100, setpoint=1, limits=(0, 1.5 * design.u_ss)))
    found = warm_up(design)
    (Phi, Gamma), x = oracle.discretised(plant, found.step_s), np.zeros(plant.states)
    for y in found.y:
        np.testing.assert_allclose(y, plant.C @ x, atol=3e-3)
        u = design.u_ss - design.K @ (plant.C @ x - design.y_ss)
        x = Phi @ x + Gamma @ u.clip(0, design.limits.high)
    assert found.ending == "settled"


def test_a_prediction_that_is_cut_short_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(work, "_LEAST_WORK", 4000)
    design = block()
    text = words(design, tmp_path)
    assert "it takes over" in text
    assert "cut short" in text
    assert "does not overshoot" not in text
    assert "Full power would get there in 17 min 59 s" in text
    monkeypatch.setattr("bandlq.performance.warm_up._MOST_STATES", 0)
    assert "Not predicted" in words(replace(design), tmp_path)


def test_a_start_that_the_limits_cannot_hold_is_a_reservation():
    plant = Plant([[1]], [[1]], [[1]])
    assert "escapes" in reservations(make_design(Problem(plant, limits=(-1, 1), initial=3)))[0]


def test_doubts_and_a_large_overshoot_stand_apart_from_the_notes(tmp_path):
    notes = ["It is small.", Doubt("It has no convection.")]
    design = block(notes=notes, lags=(60, 30), limits=(0, 2000))
    lines = design_text(design, tmp_path).splitlines()
    assert "  Check      It has no convection." in lines
    assert "  Model      It is small." in lines
    assert any(line.startswith("  Check      It overshoots by") for line in lines)
    figures = json.loads(json.dumps(design_figures(design, tmp_path), allow_nan=False))
    assert figures["model_notes"] == notes
    assert figures["reservations"][0] == notes[1]
    assert figures["warm_up"]["overshoot"]["value"] > 5
    assert figures["inputs"]["steady"] == pytest.approx([100])
