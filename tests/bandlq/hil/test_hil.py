import json
import signal
import tomllib

import numpy as np
import psutil
import pytest
from matplotlib.image import imread

from bandlq import InputError, load_design, run_hil
from tests.support.oracle import central_law, discretised, relative_error
from tests.support.processes import PATIENCE_S, bandlq, read_until, started


@pytest.mark.parametrize(("gateways", "count"), [(1, 1), (4, 4), ("per-actuator", 8)])
def test_the_trace_obeys_the_central_law_and_the_plant(small_design, gateways, count, tmp_path):
    design = small_design
    run = run_hil(design, tmp_path, gateways=gateways, steps=200)
    with np.load(tmp_path / "trace.npz") as trace:
        t, y, u = trace["t"], trace["y"], trace["u"]
    np.testing.assert_allclose(u, central_law(design, y), rtol=0, atol=1e-9)
    assert 0 < (u == design.limits.high).sum() < u.size / 2
    np.testing.assert_array_equal(t, np.arange(200) * design.period)

    (Phi, Gamma), x = discretised(design.plant, design.period), np.zeros(16)
    for sample, command in zip(y, u, strict=True):
        assert np.linalg.norm(sample - design.plant.C @ x) <= 1e-3 * np.linalg.norm(sample)
        x = Phi @ x + Gamma @ command

    assert run.passed
    assert run.tracking_error == pytest.approx(relative_error(y[-1], design.y_ss))
    assert run.tracking_error < 0.01
    assert (run.record["gateways"], run.record["missed_deadlines"]) == (count, 0)
    assert len(list((tmp_path / "logs").glob("g*.log"))) == count
    assert imread(tmp_path / "hil.png").std() > 0.05


@pytest.mark.parametrize(("name", "steps"), [("heat3d", 1000), ("rail", 3000)])
@pytest.mark.system
def test_real_models_reach_their_set_points(shared, name, steps, tmp_path):
    designed = bandlq("design", shared / f"problems/{name}.toml", "-o", tmp_path / "design")
    assert designed.returncode == 0, designed.stderr
    assert "Estimated" in designed.stdout
    ran = bandlq("hil", tmp_path / "design", "--gateways", 4, "--steps", steps, "--json")
    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout)["tracking_error"] < 0.01
    with np.load(tmp_path / "design/run/trace.npz") as trace:
        expected = central_law(load_design(tmp_path / "design"), trace["y"])
        np.testing.assert_allclose(trace["u"], expected, rtol=0, atol=1e-9)


@pytest.mark.system
def test_against_the_wall_clock_it_reports_latency_and_deadlines(design_folder, tmp_path):
    ran = bandlq(
        "hil", design_folder, "--mode", "realtime", "--steps", 500, "-o", tmp_path, "--json"
    )
    record = json.loads(ran.stdout)
    assert record == json.loads((tmp_path / "run.json").read_text())
    assert (record["mode"], record["steps"]) == ("realtime", 500)
    assert 0 <= record["simulator_overruns"] <= record["missed_deadlines"] <= 500
    assert 0 < record["latency_us"]["p50"] <= record["latency_us"]["p99"]
    assert record["latency_us"]["p99"] <= record["latency_us"]["max"]


@pytest.mark.system
def test_a_period_that_is_too_long_fails_even_where_limits_hide_it(design, design_folder, tmp_path):
    ran = bandlq("hil", design_folder, "--period", 30 * design.period, "-o", tmp_path)
    assert ran.returncode == 1
    assert "sampled loop is unstable" in ran.stderr
    assert (tmp_path / "hil.png").exists()


@pytest.mark.parametrize(
    ("victim", "signal_name", "status", "message"),
    [
        ("parent", "SIGINT", 130, "Interrupted"),
        ("parent", "SIGTERM", 130, "Interrupted"),
        ("parent", "SIGKILL", -9, ""),
        ("g1/gateway.toml", "SIGKILL", 1, "Gateway g1 was killed by signal 9"),
        ("g1/gateway.toml", "SIGTERM", 1, "Gateway g1 "),
        ("bandlq_plant_sim", "SIGKILL", 1, "The simulator was killed by signal 9"),
    ],
)
@pytest.mark.system
def test_every_child_stops_and_the_earlier_run_is_kept(
    design_folder, tmp_path, victim, signal_name, status, message
):
    (tmp_path / "run.json").write_text('{"format": "bandlq-run"}')
    (tmp_path / "trace.npz").write_text("earlier")
    with started("hil", design_folder, "--gateways", 2, "--steps", 50_000, "-o", tmp_path) as hil:
        read_until(hil.stderr, "Step ")
        children = hil.children()
        assert len(children) == 3
        matches = (child for child in children if victim in " ".join(child.cmdline()))
        (hil if victim == "parent" else next(matches)).send_signal(getattr(signal, signal_name))
        assert hil.wait(PATIENCE_S) == status
        errors = hil.stderr.read()
    if status < 0:  # nobody was left to wait for them
        psutil.wait_procs(children, PATIENCE_S)
    assert not [child for child in children if child.is_running()]
    assert message in errors
    assert "Traceback" not in errors
    assert (tmp_path / "trace.npz").read_text() == "earlier"
    if status > 0:
        assert (tmp_path / "unfinished-run/logs/g1.log").exists()
        assert (tmp_path / "unfinished-run/trace.npz").exists() == (victim != "bandlq_plant_sim")


@pytest.mark.system
def test_gateways_started_by_hand_give_the_same_trace(design, design_folder, tmp_path):
    first = run_hil(design, tmp_path, gateways=2, steps=30)
    configs = [tmp_path / "gateways" / name / "gateway.toml" for name in ("g0", "g1")]
    address = tomllib.loads(configs[0].read_text())["driver"]["address"]
    with started("node", configs[0]) as g0, started("node", configs[1]) as g1:
        read_until(g0.stderr, "ready")  # before there is a simulator
        ran = bandlq("plant", design_folder, "--listen", address, "--steps", 30, "-o", tmp_path)
        assert (ran.returncode, g0.wait(PATIENCE_S), g1.wait(PATIENCE_S)) == (0, 0, 0)
    with np.load(tmp_path / "trace.npz") as trace:
        np.testing.assert_array_equal(trace["u"], first.trace.u)
    assert configs[0].exists()


def test_a_folder_with_someone_elses_logs_is_left_alone(design, tmp_path):
    (tmp_path / "logs").mkdir()
    with pytest.raises(InputError, match="logs is in the way"):
        run_hil(design, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["logs"]
