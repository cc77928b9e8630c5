"""The designed laws against the best controller, and their checks against dense algebra."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import bandlq
from bandlq import DesignError, Problem, make_design
from bandlq_design.observer import design as observers
from bandlq_model.plant.second_order import displacement_pairs, second_order_plant
from tests.support.best import Best
from tests.support.families import padded_sheet
from tests.support.loop import Loop
from tests.support.oracle import array, discretised, law_matrices, relative_error, sampled_radius
from tests.support.plants import changed, drum, padded_strip, square_plate
from tests.support.structures import mirror
from tests.support.units import Units

SLOW = pytest.mark.system


# Each has its keys, and the gap that it may have.
CASES = {
    "under": (lambda: padded_sheet(3, 4), {"Q": 1, "period": 2.0}, 0.01),
    "between": (lambda: padded_sheet(3, 4, 0.5), {"Q": 25, "period": 1.0}, 0.01),
    "fine": (lambda: padded_strip(5, 24), {"Q": 25, "period": 1.0}, 0.015),
    "drum": (lambda: drum(8), {"Q": 1, "period": 0.1}, 0.025),
    "mirror": (lambda: mirror(7), {"Q": 1e14, "period": 1e-6}, 0.02),
}


@cache
def designed(name, law, **more):
    plant, keys, _ = CASES[name]
    return make_design(Problem(plant(), law=law, **keys, **more))


def best_for(design):
    forced = np.ones(design.plant.states)
    forced[displacement_pairs(design.plant.E, design.plant.A)[0]] = 0
    return Best(design, sp.diags_array(forced) @ design.plant.E)


def response(design, z=1.3):
    A, B, C, D = law_matrices(design)
    A, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
    return D + C * scale @ np.linalg.solve(z * np.eye(len(A)) - A, B / scale[:, None])


def offsets(design, load):
    """What a constant load beside the actuators leaves of the readings, on a wrong plant."""
    (Phi, Gamma), (A, B, C, D) = discretised(design.plant, design.period), law_matrices(design)
    read, weak = array(design.plant.C), 0.7 * Gamma
    loop = np.block([[Phi + weak @ D @ read, weak @ C], [B @ read, A]])
    rest = la.solve(np.eye(len(loop)) - loop, np.append(Gamma @ load, np.zeros(len(A))))
    return read @ rest[: len(Phi)]


@pytest.mark.parametrize(
    "name", ["between", *(pytest.param(n, marks=SLOW) for n in CASES if n != "between")]
)
def test_the_observer_comes_near_the_best_and_says_how_near(name):
    design = designed(name, "auto")
    gap, law = best_for(design).gap(design), design.controller()
    assert design.law.kind == "observer"
    assert gap < CASES[name][2]
    assert design.cost.gap_to_best == pytest.approx(gap, abs=3e-3)
    assert law.A.shape[0] <= 12 * design.plant.actuators
    assert max(np.diff(each.indptr).max() for each in (law.B, law.D)) <= 32
    assert max(np.diff(each.indptr).max() for each in (law.A, law.C)) <= 256


@pytest.mark.parametrize("integral", [False, True])
def test_the_radii_and_the_margins_are_those_of_the_full_loop(integral):
    design = designed("between", "auto", **{"integral": True, "setpoint": 10} if integral else {})
    sampling, margins = design.sampling, design.margins
    assert sampling.radius == pytest.approx(sampled_radius(design, late=0), abs=2e-3)
    assert sampling.delayed_radius == pytest.approx(sampled_radius(design), abs=2e-3)
    assert margins.least_gain == 0
    assert sampled_radius(design, margins.most_gain) < 1
    assert sampled_radius(design, 1.1 * margins.most_gain) > 1
    assert sampled_radius(design, late=margins.delay_s / design.period) < 1


@pytest.mark.parametrize("name", ["under", pytest.param("between", marks=SLOW)])
def test_the_static_gain_is_no_worse_than_a_p_loop_for_each_zone_and_points_to_the_observer(name):
    design = designed(name, "static")
    best, eye = best_for(design), np.eye(design.plant.actuators)
    per_zone = min(best.static_gap(gain * eye) for gain in np.geomspace(0.2, 4, 12))
    assert best.static_gap(design.K) < per_zone + 2e-3
    assert design.cost.gap_to_best == pytest.approx(best.static_gap(design.K), abs=1e-3)
    assert design.cost.per_zone_gap_to_best == pytest.approx(per_zone, abs=5e-3)
    assert design.cost.observer_is_better


@SLOW
def test_where_the_sensors_give_the_state_the_law_stays_static():
    plant = square_plate(4, fraction=1.0)
    design = make_design(Problem(plant, law="auto", period=1e-4))
    assert (design.law.kind, design.cost.observer_is_better) == ("static", False)
    np.testing.assert_array_equal(design.controller().D.toarray(), -design.K.toarray())


@SLOW
def test_windows_give_as_good_a_law_as_the_whole_plant(monkeypatch):
    monkeypatch.setattr(observers, "_WHOLE", 30)
    said = []
    problem = Problem(padded_strip(36, 4), Q=25, period=1.0, law="observer")
    design = make_design(problem, progress=said.append)
    assert any(message.startswith("Solving the observer on") for message in said)
    assert Best(design).gap(design) < 0.005
    assert design.controller().A.nnz < 0.3 * design.observer.states**2


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=SLOW)])
def test_the_law_has_no_units(seed):
    plant, keys = padded_strip(4, 6), {"Q": 25, "period": 1.0, "law": "observer", "integral": True}
    units = Units.random(plant, seed, ("states", "equations", "inputs", "outputs", "time", "cost"))
    other, other_keys = units.problem(plant, keys)
    found = units.old_output_gain(response(make_design(Problem(other, **other_keys))))
    assert relative_error(found, response(make_design(Problem(plant, **keys)))) < 0.01


@pytest.mark.parametrize("kept", [slice(None), slice(None, None, 2)], ids=["all", "half"])
def test_a_load_on_a_wrong_plant_leaves_no_offset(kept):
    strip = padded_strip(6, 6)
    plant = changed(strip, C=strip.C[kept])
    design = make_design(Problem(plant, Q=25, period=1.0, law="observer", integral=True))
    assert design.integral.exact
    assert abs(offsets(design, np.arange(6.0))).max() < 1e-9


def test_with_more_sensors_than_actuators_a_load_beside_them_leaves_no_offset():
    strip = padded_strip(6, 6)
    plant = changed(strip, B=strip.B[:, ::2])
    design = make_design(Problem(plant, Q=25, period=1.0, law="observer", integral=True))
    assert not design.integral.exact
    assert abs(offsets(design, np.arange(3.0))).max() < 1e-9


def test_the_sums_add_no_overshoot_to_a_start():
    plain = designed("between", "auto").retarget(10)
    summing = designed("between", "auto", integral=True, setpoint=10)
    unaided = replace(summing, integral=replace(summing.integral, approach_s=None))
    peaks = [Loop(each, 2).run(300).errors().max() / 10 for each in (plain, summing, unaided)]
    assert peaks[1] < peaks[0] + 0.02 < peaks[2]


@SLOW
@pytest.mark.parametrize("period", ["auto", 5e-4])
def test_sums_leave_a_structure_its_margins_where_the_first_coarse_model_lacks_a_mode(period):
    K, M = 4000 * (2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)), 0.1 * np.eye(30)
    places = np.eye(30)
    chain = second_order_plant(
        M, 0.4 * M + 2e-4 * K, K, places[:, [3, 10, 18, 25]], places[[4, 11, 17, 24]]
    )
    chain = changed(chain, C=sp.vstack([chain.C, np.roll(chain.C.toarray(), 30, axis=1)]))
    Q = np.repeat([1e7, 1e3], 4)
    design = make_design(Problem(chain, Q=Q, period=period, law="observer", integral=True))
    assert sampled_radius(design, gain=1.3) < 1


def test_scattered_devices_get_only_the_sums_that_the_readings_tell_apart():
    design = make_design(Problem(square_plate(8), law="observer", integral=True))
    assert 0 < design.integral.integrators < design.plant.actuators
    assert not design.integral.exact
    assert sampled_radius(design) < 1 - 1e-5


def test_the_sums_take_the_time_that_was_asked():
    problem = Problem(padded_sheet(2, 4), Q=25, period=1.0, law="observer", integral=300)
    design = make_design(problem)
    assert design.integral.time_constant_s == pytest.approx(300, rel=0.1)
    # That is the usual zone's. Some patterns of loads are found more slowly.
    assert 300 < -1 / np.log(sampled_radius(design, late=0)) < 600


@pytest.mark.parametrize("asked", [1e-3, 1e9])
def test_a_time_for_the_sums_that_is_out_of_reach_is_named(asked):
    keys = {"Q": 25, "period": 1.0, "law": "observer"}
    usual, design = (
        make_design(Problem(padded_strip(2, 6), **keys, integral=i)) for i in (True, asked)
    )
    assert (design.integral.time_constant_s > usual.integral.time_constant_s) == (asked > 1)
    assert f"{asked:g} s is out of this observer's reach" in design.solver.notes[-1]


def test_a_light_weight_does_not_make_the_sums_slower_than_a_static_laws():
    keys = {"Q": 1e-5, "period": 5.0, "integral": True}
    static, observed = (
        make_design(Problem(padded_sheet(2, 4), law=law, **keys)) for law in ("static", "observer")
    )
    assert observed.settling_steps < 1.5 * static.settling_steps


def test_an_unstable_plant_gets_a_stable_loop():
    design = make_design(Problem(square_plate(7, reaction=30), Q=100, law="observer"))
    assert not design.cost.open_loop_stable
    assert max(sampled_radius(design, gain) for gain in (0.8, 1, 1.2)) < 1


def test_an_observer_that_fails_its_checks_is_never_handed_back(monkeypatch):
    monkeypatch.setattr(observers, "_STRONGER", 1e3)
    plant, keys = padded_strip(3, 6), {"Q": 25, "period": 1.0}
    with pytest.raises(DesignError, match=r"No observer passed its checks.*1000 times as strong"):
        make_design(Problem(plant, law="observer", **keys))
    design = make_design(Problem(plant, law="auto", integral=True, **keys))
    assert design.law.kind == "static"
    assert "no observer passed its checks" in design.solver.notes[-1]


def test_a_saved_observer_comes_back_whole(tmp_path):
    design = designed("between", "auto", integral=True, setpoint=10)
    bandlq.save_design(design, tmp_path)
    again = bandlq.load_design(tmp_path)
    assert (again.id, again.cost, again.integral) == (design.id, design.cost, design.integral)
    np.testing.assert_array_equal(response(again), response(design))
