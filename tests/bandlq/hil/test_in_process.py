"""`simulate`, against real gateways in lockstep and against a dense loop."""

import os
import socket
import subprocess
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
import tomli_w

import bandlq
from bandlq import InputError, Plant, Problem, RunError, simulate
from tests.support import oracle
from tests.support.bench import no_pictures
from tests.support.compiled import TROUBLE
from tests.support.hot_plates import HotPlate
from tests.support.observers import plate_design, unstable_design
from tests.support.plants import changed

RECIPE = [0, 50, 100, 200], [22, 110, 110, 160]
ALL_NORMAL = {
    "plant": {"A": 1.2, "B": 0.9, "E": 1.1},
    "load": [{"value": -0.01, "start": 33, "end": 507}],
    "sensor": [{"kind": "noisy", "sigma": 0.1}, {"kind": "stuck", "sensors": ["T2"], "start": 900}],
    "dead_actuator": [{"actuators": ["H1"], "start": 200, "end": 220}],
    "setpoint": [{"value": 150, "start": 250, "end": 400}],
    "safety": {"rate_limit": 30, "trip_high": 400},
}
ON_GATEWAYS = {
    "loss": [{"share": 0.3}],
    "delay": [{"periods": 1, "jitter": 3, "start": 40, "end": 100}],
    "partition": [{"gateways": ["g0"], "start": 180, "end": 200}],
    "kill": [{"gateway": "g1", "start": 130, "end": 160}],
    "sensor": [{"kind": "nan", "sensors": ["T1"], "end": 20}],
    "setpoint": [{"value": 150, "start": 140}],
}
TRIP = {
    "safety": {"trip_high": 230},
    "sensor": [{"kind": "stuck", "sensors": ["T3"], "value": 300, "start": 150, "end": 152}],
}
RUNAWAY = {
    "safety": {"runaway": "trip"},
    "sensor": [{"kind": "stuck", "sensors": ["T3"], "value": 22, "start": 100}],
}
KILL = {"kill": [{"gateway": "g1", "start": 30, "end": 70}]}


def same_traces(design, folder, faults, **options):
    (path := folder / "faults.toml").write_text(tomli_w.dumps(faults))
    options["faults"] = path if faults else None
    with no_pictures():
        expected = bandlq.run_hil(design, folder / "run", **options).trace
    found = simulate(design, **options)
    for name, array in vars(expected).items():
        if array is None:
            assert getattr(found, name) is None
        elif name != "latency_s":
            np.testing.assert_allclose(getattr(found, name), array, 0, 1e-9, strict=True)
    return found


@pytest.mark.system
@pytest.mark.parametrize(
    ("law", "faults", "options", "modes"),
    [
        ("static", ALL_NORMAL, {"steps": 1000}, {0}),
        ("observer", ALL_NORMAL, {"steps": 1000}, {0}),
        ("static", ON_GATEWAYS, {}, {-1, 1}),
        ("observer", ON_GATEWAYS, {}, {-1, 1}),
        ("static", TRIP, {}, {2}),
        ("observer", RUNAWAY, {}, {2}),
        ("static", {}, {"recipe": RECIPE, "period": 0.5}, {0}),
        ("observer", KILL, {"recipe": RECIPE}, {-1}),
    ],
)
def test_it_gives_the_trace_of_real_gateways(law, faults, options, modes, tmp_path):
    options = {"steps": 250, "gateways": 3} | options
    trace = same_traces(plate_design(law, (3, 2)), tmp_path, faults, **options)
    assert modes <= set(trace.modes.flat)


@pytest.mark.system
def test_a_fleet_runs_with_its_own_settings_and_for_as_long_as_a_test(small_design, tmp_path):
    (tmp_path / "first").mkdir()
    same_traces(small_design, tmp_path / "first", {"safety": {"rate_limit": 200}}, gateways=2)
    trace = same_traces(small_design, tmp_path, {}, fleet=tmp_path / "first/run/gateways")
    assert trace.u[0].max() == pytest.approx(200 * small_design.period)


def dense_loop(design, plant, steps, x=0.0, load=0.0):
    """The readings under a static law, with the plant sampled exactly."""
    (Phi, Gamma), y = oracle.discretised(plant, design.period), []
    rest = -np.linalg.solve(plant.A.toarray(), np.broadcast_to(load, plant.states))
    x = x - rest
    for _ in range(steps):
        y.append(plant.C @ (x + rest))
        x = Phi @ x + Gamma @ oracle.central_law(design, y[-1][None])[0]
    return np.array(y)


def test_it_follows_a_dense_loop_without_a_socket_a_process_or_a_file(small_design):
    simulate(small_design, 1)  # which imports what it needs
    refused = {"side_effect": AssertionError}
    with (
        patch.object(socket, "socket", **refused),
        patch("zmq.Context", **refused),
        patch.object(subprocess, "Popen", **refused),
        patch.object(os, "open", **refused),
        patch("io.open", **refused),
        patch("builtins.open", **refused),
    ):
        trace = simulate(small_design, steps=200)
    assert trace.t == pytest.approx(small_design.period * np.arange(200))
    assert trace.modes.tolist() == [[0] * 4] * 200
    np.testing.assert_allclose(trace.u, oracle.central_law(small_design, trace.y), 0, 1e-12)
    np.testing.assert_allclose(trace.y, dense_loop(small_design, small_design.plant, 200), 0, 1e-3)
    np.testing.assert_allclose(trace.x @ small_design.plant.C.T, trace.y[trace.x_steps], 0, 1e-12)


@pytest.mark.parametrize("law", ["static", "observer"])
@pytest.mark.parametrize("start", [0, 20])
def test_one_core_gives_what_a_core_for_each_gateway_gives(law, start):
    """A link that loses nothing asks for a core each. Sensors die at the most delicate steps."""
    design = plate_design(law, neighbours=6)
    faults = TROUBLE | {"setpoint": [{"value": 120, "start": 150 - 6 * start}]}
    faults["sensor"] = [
        *TROUBLE["sensor"],
        {"kind": "nan", "sensors": [3], "start": start, "end": 25},
    ]
    one = bandlq.simulate(design, 280, faults=faults)
    each = bandlq.simulate(design, 280, faults=faults | {"loss": [{"share": 0.0}]})
    assert abs(one.u - each.u).max() < 1e-9
    assert one.modes.tolist() == each.modes.tolist()
    assert len({tuple(row) for row in one.modes}) > 3


def test_states_that_stray_do_so_as_on_each_gateway():
    design, steady = unstable_design(), Plant(-np.eye(6), np.eye(6), np.eye(6))
    faults = {"plant": {"initial": 0.01}, "sensor": [{"kind": "nan", "start": 5, "end": 150}]}
    one, each = (
        simulate(design, 200, faults=faults | more, plant=steady).u
        for more in ({}, {"loss": [{"share": 0.0}]})
    )
    assert np.array_equal(one, each)
    assert abs(one[-1]).max() < 0.01


def test_a_dictionary_is_a_faults_file_and_stays_as_it_was(small_design, tmp_path):
    (tmp_path / "faults.toml").write_text(
        '[[sensor]]\nkind = "nan"\nsensors = [0, 1]\nstart_s = 0.01\n[[loss]]\nshare = 0.5\n'
    )
    sensor = {"kind": "nan", "sensors": np.arange(2), "start_s": 0.01, "end": None}
    trace = simulate(small_design, 30, faults={"sensor": (sensor,), "loss": [{"share": 0.5}]})
    assert np.array_equal(trace.u, simulate(small_design, 30, faults=tmp_path / "faults.toml").u)
    assert np.isnan(trace.y_read[-1, :2]).all()
    assert "start_s" in sensor


def test_a_killed_gateway_holds_its_commands_until_the_watchdog(small_design):
    faults = {"kill": [{"gateway": "g0", "start": 5, "end": 25}]}
    trace = simulate(small_design, 30, gateways=1, faults=faults)
    assert np.flatnonzero(trace.modes == -1).tolist() == list(range(5, 25))
    assert (trace.u[5:15] == trace.u[4]).all()
    assert not trace.u[15:25].any()
    np.testing.assert_allclose(trace.u[25:], oracle.central_law(small_design, trace.y[25:]))


def test_another_plant_takes_the_place_of_the_model(small_design):
    plant = changed(small_design.plant, B=0.5 * small_design.plant.B)
    trace = simulate(small_design, 80, plant=plant)
    np.testing.assert_allclose(trace.y, dense_loop(small_design, plant, 80), 0, 1e-3)
    trace = simulate(small_design, 80, plant=Problem(plant, load=-0.2, initial=0.5))
    np.testing.assert_allclose(trace.y, dense_loop(small_design, plant, 80, 0.5, -0.2), 0, 1e-3)


@pytest.mark.parametrize("spacing", ["spacing = 0.015", "spacing = 0.03"])
def test_a_bare_plant_stands_in_the_same_room(spacing, tmp_path):
    model = bandlq.load_problem(HotPlate((2, 1)).write(tmp_path, "spacing = 0.03"))
    other = bandlq.load_problem(HotPlate((2, 1), h=30).write(tmp_path, spacing))
    design = bandlq.make_design(model)
    trace = simulate(design, 60, plant=other.plant)
    assert trace.y[0] == pytest.approx(22)
    assert trace.x_end.size == other.plant.states
    np.testing.assert_allclose(trace.y, simulate(design, 60, plant=other).y, 1e-9)


def test_a_load_or_a_start_that_cannot_move_to_other_states_is_refused(small_design):
    other, uneven = Plant(-np.eye(8), np.eye(8), np.eye(8)), np.arange(16.0)
    for key, what in (("load", "load"), ("initial", "start")):
        with pytest.raises(InputError, match=f"design's {what} has a value .* Give a Problem"):
            simulate(replace(small_design, **{key: uneven}), 5, plant=other)
    started = replace(small_design, initial=uneven)
    assert simulate(started, 5, plant=other, faults={"plant": {"initial": 3}}).y[0, 0] == 3


def test_channels_in_another_order_are_refused(small_design):
    named = replace(small_design, plant=changed(small_design.plant, sensor_names=list("abcdefgh")))
    with pytest.raises(InputError, match="sensor 0 has the name 'a' in the design, but 'b'"):
        simulate(named, 5, plant=changed(small_design.plant, sensor_names=list("bacdefgh")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps"),
        ({"steps": 2.5}, "steps"),
        ({"gateways": 9}, "too few for 9 gateways"),
        ({"gateways": 2, "fleet": "fleet"}, "cannot go with gateways"),
        ({"period": -1}, "period"),
        ({"plant": "plate.toml"}, "must be a Plant, a Problem or a Design, not a str"),
        ({"plant": Plant([[-1]], [[1]], [[1]])}, "has 8 actuators, but this plant has 1"),
        ({"faults": "absent.toml"}, "Cannot read absent.toml"),
        ({"faults": [{"share": 0.1}]}, "path"),
        ({"faults": {"los": []}}, "^faults: Unknown key los. Did you mean loss"),
        ({"faults": {"kill_broker": [{}]}}, r"\[\[kill_broker\]\] needs .* a HIL run"),
        ({"faults": {"kill": [{"gateway": "g7"}]}}, "no gateway 'g7'"),
        ({"faults": {"setpoint": [{"value": 3}], "safety": {"trip_high": 2}}}, "trip_high is 2"),
        (
            {"gateways": 1, "faults": {"setpoint": [{"value": 3}], "kill": [{"gateway": "g0"}]}},
            "every gateway is down",
        ),
    ],
)
def test_bad_input_is_named(small_design, options, message):
    with pytest.raises(InputError, match=message):
        simulate(small_design, **{"steps": 20} | options)


def test_a_loop_that_diverges_says_so():
    design = bandlq.make_design(Problem(Plant([[-1]], [[1]], [[1]]), Q=100, setpoint=1))
    with pytest.raises(RunError, match="diverged at step"):
        simulate(design, 500, period=1.0)
