"""One suite of whole runs, on ZeroMQ, on the broker that `hil` starts (amqtt) and on Mosquitto."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from bandlq import Problem, make_design, run_hil, save_design
from bandlq_controller.config.file import load_config
from bandlq_controller.recording.replay import replay
from tests.support.bench import long_enough, nearest_approach, no_pictures, slow_design
from tests.support.oracle import central_law, discretised, relative_error
from tests.support.plants import changed, square_plate
from tests.support.processes import bandlq

EVERYTHING = """
seed = 7
loss = [{share = 0.2, start = 20}]
delay = [{periods = 1, start = 20}, {jitter = 2, start = 20, end = 40}]
partition = [{gateways = ["g0"], start = 40, end = 60}]
kill = [{gateway = "g1", start = 70, end = 90}]
sensor = [
    {kind = "nan", sensors = [0], start = 100, end = 110},
    {kind = "stuck", sensors = [1], start = 100, end = 110},
    {kind = "noisy", sigma = 0.01, start = 110, end = 120},
]
dead_actuator = [{actuators = [2], start = 100, end = 120}]
load = [{value = 0.3, start = 100, end = 120}]
setpoint = [{value = 0.5, start = 130}]
watchdog.periods = 4
safety = {safe_output = -0.25, hold_periods = 3}

[pass]
tracking_error = 0.01
settled_by = 280
final_mode = "normal"
"""


@pytest.fixture(params=["zmq", "amqtt", "mosquitto"])
def link(request):
    if request.param == "mosquitto":
        return {"transport": "mqtt", "broker": request.getfixturevalue("mosquitto").url}
    return {"transport": "zmq" if request.param == "zmq" else "mqtt"}


@no_pictures()
def run_with(text, design, folder, **options):
    (folder / "faults.toml").write_text(text)
    return run_hil(design, folder / "run", gateways=3, faults=folder / "faults.toml", **options)


@pytest.fixture(scope="module")
def reference(small_design, tmp_path_factory):
    return run_with(
        EVERYTHING, small_design, tmp_path_factory.mktemp("zmq"), steps=300, record=True
    )


def test_every_fault_at_once_gives_one_trace_and_replays(small_design, reference, link, tmp_path):
    run = reference
    if link["transport"] == "mqtt":
        run = run_with(EVERYTHING, small_design, tmp_path, steps=300, record=True, **link)
        for name in ("y", "u", "modes"):
            found, expected = getattr(run.trace, name), getattr(reference.trace, name)
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    assert (run.record["transport"], run.record["error"]) == (link["transport"], None)
    lawful = central_law(small_design, run.trace.y[:20])
    np.testing.assert_allclose(run.trace.u[:20], lawful, rtol=0, atol=1e-9)
    replays = replay(run.folder)
    assert sorted(each.gateway for each in replays) == ["g0", "g1", "g1", "g2"]
    assert not any(each.different for each in replays)
    assert sum(each.commands for each in replays if each.complete) == 300 + 210 + 300


def test_each_fault_does_what_the_file_says(small_design, reference):
    design, trace, record = small_design, reference.trace, reference.record
    Phi, Gamma = discretised(design.plant, design.period)
    _, heat = discretised(changed(design.plant, B=np.full((16, 1), 0.3)), design.period)
    x, applied = np.zeros(16), trace.u.copy()
    applied[100:120, 2] = 0
    for step, (y, u) in enumerate(zip(trace.y, applied, strict=True)):
        assert np.linalg.norm(y - design.plant.C @ x) <= 1e-3 * np.linalg.norm(y)
        x = Phi @ x + Gamma @ u + (100 <= step < 120) * heat[:, 0]
    np.testing.assert_array_equal(trace.u_applied, applied)
    assert np.isnan(trace.y_read[100:110, 0]).all()
    assert (trace.y_read[100:110, 1] == trace.y[100, 1]).all()

    assert trace.modes[45:60, 0].min() > 0
    assert np.flatnonzero(trace.modes[:, 1] < 0).tolist() == list(range(70, 90))
    own = load_config(reference.folder / "gateways/g1/gateway.toml").law.actuators
    assert (trace.u[70:74, own] == trace.u[69, own]).all()
    assert (trace.u[74:90, own] == -0.25).all()
    assert record["watchdog_trips"] == own.size

    problem = Problem(square_plate(4), Q=25, limits=(-1.5, 4), setpoint=0.5, neighbours=3)
    assert relative_error(trace.y[-1], make_design(problem).y_ss) < 0.01
    counts = record["gateway_status"]["g1"]["counts"]  # since its restart
    lost, delayed = counts["impaired_lost"], counts["impaired_delayed"]
    assert lost / (lost + delayed) == pytest.approx(0.2, abs=0.06)


def scripted_outage(run):
    (outage,) = (outage for outage in run.record["outages"] if outage["scripted"])
    return outage


@pytest.mark.system
def test_against_the_clock_what_is_killed_comes_back_and_all_recover(link, tmp_path):
    text, design = "kill = [{gateway = 'g1', start = 5, end = 20}]\n", slow_design()
    if link == {"transport": "mqtt"}:
        text += "kill_broker = [{start = 8, end = 12}]\n"
    run = long_enough(
        design,
        lambda steps: run_with(text, design, tmp_path, mode="realtime", steps=steps, **link),
        200 if "kill_broker" in text else 150,
        after=lambda run: scripted_outage(run)["end"],
    )
    outage = scripted_outage(run)
    assert outage["start"] == 5 < 20 <= outage["end"]
    own = load_config(run.folder / "gateways/g1/gateway.toml").law.actuators
    assert (run.trace.u[15 : outage["end"], own] == 0).all()
    assert (run.trace.modes[10:20, [0, 2]] > 0).any()
    assert (run.trace.modes[outage["end"] :] == 0).all(axis=1).any()
    assert nearest_approach(design, run.trace.y[outage["end"] :]) < 0.01
    assert ((run.trace.u >= -1.5) & (run.trace.u <= 4)).all()


@pytest.mark.system
def test_a_criterion_that_fails_is_status_1_and_a_junit_failure(small_design, tmp_path):
    save_design(small_design, tmp_path / "design")
    faults, report = tmp_path / "welded.toml", tmp_path / "hil.xml"
    faults.write_text("dead_actuator = [{actuators = [5], value = 90}]\npass.max_state = 2")
    arguments = "--gateways", 1, "--steps", 30, "--faults", faults, "--junit", report
    ran = bandlq("hil", tmp_path / "design", "-o", tmp_path / "run", *arguments)
    assert ran.returncode == 1
    assert "The highest state is" in ran.stderr
    assert "actuator 5 dead at 90" in ran.stdout
    assert ElementTree.parse(report).find(".//testcase[@name='max_state']/failure") is not None
    assert imread(tmp_path / "run/faults.png").std() > 0.05
