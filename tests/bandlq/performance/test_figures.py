"""The figures of traces that are written out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from bandlq import Mesh, Plant, Problem, make_design
from bandlq.performance.channels import Channels
from bandlq.performance.response import Aim, moves
from bandlq.performance.run import run_performance
from bandlq.reports.text.performance import performance_doubts, performance_paragraphs
from bandlq_plant_sim.experiment import Trace
from tests.support.plants import rod

WARM_UP = np.array(
    [[20, 60, 99.5, 108, 102, 100.5, 100, 100, 100], [20, 50, 80, 103, 98.5, 98.8, 99.5, 100, 100]]
).T


def judged(y, *aims, unit="°C", y_ss=None):
    y = np.array(y, float).reshape(len(y), -1)
    units = (unit,) * y.shape[1] if isinstance(unit, str) else unit
    each = [(start, np.full(y.shape[1], value, float)) for start, value in aims]
    aims = [Aim(start, to, to if y_ss is None else np.full(to.size, y_ss)) for start, to in each]
    return moves(10.0 * np.arange(len(y)), y, aims, Channels("sensor", ("A", "B"), units))


def said(figure):
    return figure.name, pytest.approx(figure.value), figure.unit


@pytest.mark.parametrize(("sign", "zero"), [(1, 0), (1, 273.15), (1, -100), (-1, 0), (-1, 200)])
def test_neither_the_direction_nor_the_zero_of_the_scale_matters(sign, zero):
    (move,) = judged(sign * WARM_UP + zero, (0, sign * 100 + zero))
    assert move.bands == {"K": 1}
    assert said(move.overshoot) == ("A", 8, "K")
    assert move.overshoot_share == pytest.approx(0.1)
    assert said(move.reached) == ("B", 30, "s")
    assert said(move.settled) == ("B", 60, "s")
    assert move.large_overshoot


@pytest.mark.parametrize(("unit", "to", "band"), [("K", 50, 1), ("K", 4, 0.2), ("mm", 300, 6)])
def test_the_band_is_a_kelvin_or_a_share_of_the_move(unit, to, band):
    assert judged([0, to, to], (0, to), unit=unit)[0].bands == {unit: band}


def test_a_step_down_overshoots_downwards_and_is_timed_from_the_step():
    up, down = judged([20, 100, 100, 100, 100, 70, 57, 60, 60, 60], (0, 100), (4, 60))
    assert (up.overshoot.value, up.settled.value) == (0, 10)
    assert (down.start_s, down.overshoot.value, down.settled.value) == (40, 3, 30)


def test_a_step_of_one_zone_does_not_hide_the_overshoot_of_another():
    _, second = judged([[20, 20], [104, 90], [109, 100], [100, 120]], (0, 100), (1, [100, 120]))
    assert said(second.overshoot) == ("A", 9, "K")


@pytest.mark.parametrize(
    "y", [[20, 60, 90, 98], [20, 110, 90, 110, 100], [20, 1e3, -1e5, 1e7, 1e3, 1e3, 1e3]]
)
def test_a_run_that_stalls_swings_or_escapes_has_not_settled(y):
    (move,) = judged(y, (0, 100))
    assert move.settled is None
    assert move.bands == {"K": 1}


def test_a_hold_has_no_overshoot_but_tells_how_far_it_strayed():
    (move,) = judged([100, 96, 98, 99.5, 100, 100], (0, 100))
    assert move.size is move.overshoot is None
    assert (move.largest_error.value, move.settled.value) == (4, 30)


def test_a_set_point_out_of_reach_is_said_to_be():
    (move,) = judged([20, 70, 80, 80, 80], (0, 100), y_ss=80.0)
    assert (move.against, move.settled.value) == ("steady state", 20)


def test_channels_of_different_units_are_compared_by_their_bands():
    (move,) = judged([[0, 0], [102, 1.2], [100, 1], [100, 1]], (0, [100, 1]), unit=("K", "bar"))
    assert move.bands == {"K": 1, "bar": 0.02}
    assert said(move.overshoot) == ("B", 0.2, "bar")


def test_a_step_in_one_unit_leaves_the_band_of_another():
    y = [[0, 0], [100, 0.999], [110, 1.001], [110, 1.001]]
    _, second = judged(y, (0, [100, 1]), (1, [110, 1]), unit=("K", "bar"))
    assert (second.bands, second.settled.value) == ({"K": 0.5, "bar": 0.02}, 10)


def test_a_steady_state_that_another_zones_step_lowers_is_no_overshoot():
    y = np.array([[0, 0], [80, 100], [80, 100], [70, 50], [70, 50.0]])
    aims = [Aim(0, np.array([100, 100.0]), y[1]), Aim(2, np.array([100, 50.0]), y[3])]
    _, second = moves(np.arange(5.0), y, aims, Channels("sensor", None, ("K", "K")))
    assert second.overshoot.value == 0


@pytest.fixture(scope="module")
def design():
    ends = np.eye(3)[[0, 2]]
    plant = Plant(
        rod(3).A,
        ends.T,
        ends,
        mesh=Mesh([0, 0.4, 1]),
        actuator_names=["H1", "H2"],
        sensor_names=["A", "B"],
        lags=(1, 0),
        actuator_units=["W", "kW"],
        sensor_units="°C",
        state_unit="°C",
    )
    return make_design(Problem(plant, setpoint=0.1, limits=(0, [200, 2])))


def figures_of(design, y, **more):
    u = np.array([[200, 2]] * 2 + [[200, 1], [0, 1]] + [[50, 1]] * 5, float)
    states = np.array([[20, 20, 20, 0, 0], [108, 90, 103, 999, -5], [100, 97, 100.5, 999, -5]])
    trace = Trace(
        10.0 * np.arange(9), y, u, np.zeros(9), states[2], x_steps=np.array([0, 3]), x=states[:2]
    )
    aim = Aim(0, np.full(2, 100.0), np.full(2, 100.0))
    return run_performance(design, replace(trace, **more), [aim], 10.0)


def test_the_spread_the_limits_and_the_energy_of_a_run(design):
    figures = figures_of(design, WARM_UP)
    words = performance_paragraphs(figures, design.plant, 90)
    assert "3.5 K at the end, from 97 °C near A to 100.5 °C near B" in words["Spread"]
    assert "It was 18 K after 30 s" in words["Spread"]
    assert "at most 19.5 K after 20 s (A highest, B lowest)" in words["Spread"]
    assert words["At a limit"].startswith("40 s (44% of the run). Longest at its high limit was H1")
    assert [figures["at_limit"][side]["value"] for side in ("high", "low")] == [30, 10]
    assert figures["energy"]["total_j"] == 10 * 850 + 10 * 11e3
    assert words["Energy"] == "32.9 Wh in all. The most went to H2, 30.6 Wh."
    assert performance_doubts(figures) == ["It overshot by 8 K at A (10% of the move)."]


def test_a_dead_actuator_uses_no_energy_and_a_faulty_reading_is_no_overshoot(design):
    dead = np.tile([10.0, 0], (9, 1))
    figures = figures_of(design, WARM_UP, u_applied=dead, y_read=WARM_UP + 500)
    assert (figures["energy"]["total_j"], figures["energy"]["most"]["name"]) == (900, "H1")
    assert figures["moves"][0]["overshoot"]["value"] == 8


def test_a_run_that_never_settled_says_so(design):
    (doubt,) = performance_doubts(figures_of(design, WARM_UP.clip(0, [100, 95])))
    assert "had not settled within 1 K of the set point" in doubt
    assert "B was 5 K off" in doubt


def test_settling_short_of_a_set_point_that_is_out_of_reach_is_a_reservation(design):
    trace = Trace(
        10.0 * np.arange(9), WARM_UP.clip(0, 90), np.ones((9, 2)), np.zeros(9), np.zeros(5)
    )
    figures = run_performance(design, trace, [Aim(0, np.full(2, 100.0), np.full(2, 90.0))], 10.0)
    (doubt,) = performance_doubts(figures)
    assert "out of reach" in doubt
