"""The comparison with PI loops, against a plain dense simulation and a search by brute force."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import Plant, Problem, load_problem, make_design, models
from bandlq.performance.rival.comparison import compare_with_pi, comparison
from bandlq.performance.rival.window import Layout
from bandlq.performance.rival.zones import paired_zones
from bandlq.performance.work import bounded_integrator
from bandlq.reports.html.design_report import write_design_report
from bandlq.reports.text.design import design_figures, design_text
from bandlq.reports.text.rival import noise_doubts, pi_is_as_good, trials, verdict
from bandlq_model.plant.weights import as_weights
from tests.support import oracle
from tests.support.hot_plates import HotPlate
from tests.support.plants import square_membrane

RISE, WATTS = 100.0, 100.0


def bar(zones=4, per_zone=21, order=None):
    """Zones of 400 J/K in a row, each with a heater and a thermometer that lag, in its middle."""
    n = zones * per_zone
    steps = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    A = -4 * per_zone * steps.T @ steps - 0.2 / per_zone * sp.eye_array(n)
    B = np.eye(n)[:, per_zone // 2 :: per_zone]
    C, E = B.T if order is None else B.T[order], 400 / per_zone * sp.eye_array(n)
    return Plant(A, B, C, E, lags=(10, 4), actuator_units="W", sensor_units="K", state_unit="K")


def design_for(plant):
    keys = {"limits": (0, WATTS), "setpoint": RISE, "period": 2.0, "integral": True}
    return make_design(Problem(plant, Q=25, **keys))


@pytest.fixture(scope="module")
def design():
    return design_for(bar())


@cache
def stepped(design):
    return oracle.discretised(design.plant, design.period)


def pi_run(design, gain, reset_s, steps, load=None, noise=0.0):
    """The errors and the commands: from cold, or from the steady state if there is a load."""
    plant, (Phi, Gamma) = design.plant, stepped(design)
    x, sums, drawn = np.zeros(plant.states), np.zeros(plant.actuators), 0.0
    if load is not None:
        x, sums = design.x_ss, design.u_ss
        rest = la.solve(plant.A.toarray(), np.pad(load, (0, plant.states - load.size)))
        drawn = Phi @ rest - rest
    rng, errors, commands = np.random.default_rng(5), [], []
    for _ in range(steps):
        errors.append(plant.C @ x - RISE)
        error = errors[-1] + noise * rng.standard_normal(plant.sensors)
        commands.append(u := np.clip(wanted := sums - gain * error, 0, WATTS))
        rests = ((wanted > WATTS) & (error < 0)) | ((wanted < 0) & (error > 0))
        sums = sums - ~rests * gain * design.period / reset_s * error
        x = Phi @ x + Gamma @ u + drawn
    return np.array(errors), np.array(commands)


def seconds_to_band(design, errors):
    return design.period * (np.flatnonzero(abs(errors).max(axis=1) > 1)[-1] + 1)


def load_error(design, found, gain, reset_s):
    errors, _ = pi_run(design, gain, reset_s, found.law.load.size, found.load.on_body)
    return design.period * abs(errors).max(axis=1).sum()


def test_the_figures_are_those_of_a_plain_simulation(design):
    found = comparison(design)
    assert found.load_on_full_model
    assert found.load.on_body.sum() == pytest.approx(-0.1 * (WATTS - 20), rel=0.02)
    for pi in (found.for_warm_up, found.for_load):
        errors, _ = pi_run(design, pi.gains, pi.reset_s, len(pi.warm_up))
        assert pi.move.overshoot.value == pytest.approx(errors.max(), rel=1e-6)
        assert pi.move.settled.value == pytest.approx(seconds_to_band(design, errors))
        expected = load_error(design, found, pi.gains, pi.reset_s)
        assert pi.load_error == pytest.approx(expected, rel=1e-6)
        _, commands = pi_run(design, pi.gains, pi.reset_s, 2000, 0 * found.load.on_body, 0.1)
        assert pi.command_noise == pytest.approx(commands.std(axis=0).mean(), rel=0.1)
    assert found.for_load.command_noise <= 1.01 * found.law.command_noise


def test_no_tuning_on_a_plain_grid_beats_the_rivals(design):
    found = comparison(design)
    resets_s, steps = np.geomspace(10, 1000, 7), len(found.for_warm_up.warm_up)
    quickest = min(
        seconds_to_band(design, pi_run(design, gain, reset_s, steps)[0])
        for gain in (2, 4, 8, 16)
        for reset_s in resets_s[2:]
    )
    assert found.for_warm_up.move.settled.value <= 1.02 * quickest
    as_noisy = 0.95 * found.law.command_noise / 0.1
    least = min(load_error(design, found, as_noisy, reset_s) for reset_s in resets_s)
    assert found.for_load.load_error <= 1.02 * least


@pytest.mark.system
def test_behind_long_lags_the_rival_is_as_quick_as_equal_gains_from_a_fine_grid(tmp_path):
    plate = HotPlate((4, 3), pitch=0.06, thickness=0.002, lags=(30, 20))
    control = '[control]\nlaw = "observer"\nintegral = true'
    design = make_design(load_problem(plate.write(tmp_path, rest=control)))
    gains, resets_s = np.meshgrid(np.geomspace(0.08, 0.4, 20), np.geomspace(120, 320, 30))
    gains, resets_s, (Phi, Gamma) = gains.ravel(), resets_s.ravel(), stepped(design)
    x, sums, last = (design.initial - design.x_ss)[:, None], 0.0, np.zeros(gains.size)
    for step in range(100):
        error = -design.plant.C @ x
        last = np.where(abs(error).max(axis=0) > 1, step + 1, last)
        x = Phi @ x + Gamma @ (np.clip(gains * error + sums, 0, 200) - design.u_ss[:, None])
        sums = sums + gains * design.period / resets_s * error
    assert comparison(design).for_warm_up.settled_s <= 1.1 * design.period * last.min()


def test_the_rivals_are_stable_a_period_late(design):
    found, (Phi, Gamma) = comparison(design), stepped(design)
    C, eye, zero = design.plant.C.toarray(), np.eye(4), np.zeros((4, 4))
    for pi in (found.for_warm_up, found.for_load):
        summed = design.period / pi.reset_s * C
        K = np.diag(pi.gains)
        rows = [[Phi, 0 * Gamma, Gamma], [summed, eye, zero], [-K @ C, -K, zero]]
        assert abs(la.eigvals(np.block(rows))).max() < 1


def test_each_heater_is_paired_with_its_own_thermometer_in_any_order():
    plant = bar(order=[2, 0, 3, 1])
    zones = paired_zones(plant, as_weights(plant, 1, 1), 0.02)
    assert zones.partners.tolist() == [1, 3, 0, 2]
    assert (zones.scale > 0).all()


def test_coolers_that_share_a_thermometer_share_its_gain():
    plant = Plant([[-1]], [[-1, -3]], [[1]])
    zones = paired_zones(plant, as_weights(plant, 1, 1), 1.0)
    np.testing.assert_allclose(zones.scale, [-0.5, -0.5])


def test_a_window_of_a_long_bar_is_a_short_bar():
    layout = Layout(bar(zones=9))
    middle = np.sort(layout.from_the_middle[:3])
    assert middle.tolist() == [3, 4, 5]
    window, short = layout.window(middle, middle).plant, bar(zones=3)
    for name in "ABCE":
        np.testing.assert_allclose(*(getattr(each, name).toarray() for each in (window, short)))


def test_commands_that_noise_throws_against_their_limits_get_a_reservation(design, monkeypatch):
    found = comparison(design)
    assert not noise_doubts(design)
    loud = replace(found, law=replace(found.law, command_noise=WATTS / 2))
    monkeypatch.setattr("bandlq.reports.text.rival.comparison", lambda _: loud)
    assert "against their limits, by 50 W rms" in noise_doubts(design)[0]


def test_loops_that_overshoot_further_are_not_called_as_good(design):
    found = comparison(design)
    move = found.law.move
    wild = replace(found.law, move=replace(move, overshoot=replace(move.settled, value=RISE)))
    assert not pi_is_as_good(replace(found, for_warm_up=wild, for_load=wild))


def test_an_error_that_nobody_undoes_is_pointed_out(design):
    found = comparison(design)
    stuck = replace(found.law, load=np.ones(60))
    assert "for good" not in trials(design, found)
    assert "for good" in trials(design, replace(found, law=stuck, for_warm_up=None, for_load=stuck))


def test_the_verdict_says_when_pi_is_as_good_and_when_it_is_not(design):
    found = comparison(design)
    twin = replace(found, for_warm_up=found.law, for_load=found.law)
    assert pi_is_as_good(twin)
    assert "is as quick" in verdict(design, twin)
    assert "PI loops serve this plant at least as well" in verdict(design, twin)
    noisy = replace(found.law, command_noise=3 * found.law.command_noise)
    louder = replace(found, for_warm_up=noisy, for_load=None)
    assert "with 3 times the noise" in verdict(design, louder)
    worse = replace(found.law, load_error=2 * found.law.load_error)
    beaten = replace(found, for_warm_up=worse, for_load=worse)
    assert not pi_is_as_good(beaten)
    assert "leaves 2 times the error. Neither tuning matches" in verdict(design, beaten)


def test_the_summary_and_the_report_show_it(design, tmp_path):
    figures = json.loads(json.dumps(design_figures(design, tmp_path), default=float))["comparison"]
    assert figures["pi_for_load"]["load_error"] == comparison(design).for_load.load_error
    write_design_report(design, tmp_path)
    for text in (design_text(design, tmp_path), (tmp_path / "report.html").read_text()):
        assert "PI for the warm-up" in text
        assert "The load draws 8 W" in text


def test_a_structure_is_not_compared():
    assert "cannot damp a structure" in comparison(make_design(Problem(square_membrane(3, 0.1))))


def test_it_says_when_no_pi_loop_is_stable():
    # The heater is paired with the sensor that it moves most, which hardly sees the growth.
    plant = Plant([[1, 0.1], [0.1, -1]], [[1], [1]], [[0, 1], [0.2, 0]])
    assert "No PI loop for each zone was found" in comparison(make_design(Problem(plant)))


def test_a_plant_at_rest_is_compared_under_the_load_alone():
    found = comparison(make_design(Problem(models.heat((2, 2)))))
    assert found.law.move is found.for_warm_up is None
    assert found.for_load.load_error > 0


@pytest.mark.system
def test_a_large_plate_is_tuned_on_a_window_and_loses_little_by_it(tmp_path, monkeypatch):
    def with_little_work(*arguments):
        return bounded_integrator(*arguments)[0], 400

    monkeypatch.setattr("bandlq.performance.rival.comparison.bounded_integrator", with_little_work)
    rest = "[weights]\nQ = 100\n[control]\nperiod = 1.0\nintegral = true"
    design = make_design(
        load_problem(HotPlate(zones=(12, 12)).write(tmp_path, "spacing = 0.02", rest=rest))
    )
    quick, thorough = comparison(design), compare_with_pi(design, thorough=True)
    assert (quick.tuned_zones, quick.load_on_full_model) == (25, False)
    assert thorough.load_on_full_model
    for name in ("law", "for_warm_up", "for_load"):
        expected = getattr(thorough, name).load_error
        assert getattr(quick, name).load_error == pytest.approx(expected, rel=0.05)
    assert quick.for_warm_up.move.settled.value < 170  # 120 s at full power
