"""Stops, trips, restarts and set points, on real gateway processes."""

import json
import os
import pty
import shutil
import subprocess
import sys

import numpy as np
import pytest

from bandlq import InputWarning, RunError
from bandlq.fleet import open_fleet
from bandlq_controller.config.sections import Safety
from bandlq_controller.recording.replay import replay
from bandlq_deploy.operator import switching
from tests.support.fleets import TRANSPORTS, eventually, rod_design, running_fleet
from tests.support.oracle import central_law
from tests.support.processes import PATIENCE_S, bandlq

PATIENT = "--timeout", PATIENCE_S


def alarms(rig):
    return {name: [a["name"] for a in each["alarms"]] for name, each in rig.status().items()}


def restart(rig, *names):
    for name in names:
        rig.kill(name)
    for name in names:
        rig.start(name)
    rig.await_all()


def assert_controls(rig, design):
    y, u = rig.step()
    np.testing.assert_allclose(u, central_law(design, y), atol=1e-9)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_stop_holds_through_a_restart_and_a_new_set_point(first, transport, tmp_path):
    with running_fleet(first, tmp_path, transport, secure=True, record="recordings") as rig:
        assert_controls(rig, first)
        halt = rig.fleet.stop(PATIENCE_S)
        assert (halt.taken, halt.missed) == (("g0", "g1", "g2"), {})
        assert not rig.step()[1].any()
        began = rig.status()["g0"]["alarms"][0]["time"]
        restart(rig, "g0", "g1", "g2")
        rig.fleet.setpoint(0.5, PATIENCE_S)
        assert not rig.step()[1].any()
        status = rig.fleet.status(PATIENCE_S)
        assert status["error"] == "Safe: g0, g1, g2. Alarm stopped: g0, g1, g2."
        assert status["gateways"]["g0"]["alarms"][0]["time"] == began
        assert not rig.fleet.resume(PATIENCE_S).missed
        assert_controls(rig, first.retarget(0.5))
        assert rig.fleet.status(PATIENCE_S)["error"] is None
        for process in rig.processes.values():
            process.terminate()
            process.wait()
    replays = replay(tmp_path)
    assert sum(each.commands for each in replays) >= 6
    assert not any(each.different for each in replays)


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.system
def test_a_gateway_that_was_away_is_named_and_catches_up_before_it_acts(first, transport, tmp_path):
    with running_fleet(first, tmp_path, transport) as rig:
        rig.kill("g2")
        stopped = bandlq("stop", tmp_path, "--json")
        assert (stopped.returncode, json.loads(stopped.stdout)["taken"]) == (1, ["g0", "g1"])
        assert "may still be on at g2" in stopped.stderr
        rig.start("g2")
        rig.await_all()
        assert not rig.step()[1].any()
        rig.kill("g2")
        assert list(rig.fleet.resume().missed) == list(rig.fleet.setpoint(0.25).missed) == ["g2"]
        rig.start("g2")
        rig.await_all()
        assert_controls(rig, first.retarget(0.25))


@pytest.mark.system
def test_a_trip_holds_all_that_hear_the_sensor_until_a_resume_finds_it_over(first, tmp_path):
    with running_fleet(first, tmp_path, safety=Safety(trip_high=2)) as rig:
        owner, sensor = next((n, p.sends[0]) for n, c in rig.configs.items() for p in c.peers)
        hot, hears = first.y_ss.copy(), first.K.toarray()[:, sensor] != 0
        hot[sensor] = 2.5
        u = rig.step(hot)[1]
        assert not u[hears].any()
        np.testing.assert_allclose(u[~hears], first.u_ss[~hears])
        assert alarms(rig)[owner] == ["trip_high"]
        again = bandlq("resume", tmp_path, *PATIENT)
        assert (again.returncode, "read 2.5, above 2" in again.stdout) == (1, True)

        restart(rig, *rig.configs)
        np.testing.assert_allclose(rig.step(first.y_ss)[1], first.u_ss * ~hears)
        shown = bandlq("status", tmp_path, *PATIENT)
        assert (shown.returncode, f"{owner}: Alarm trip_high since 20" in shown.stdout) == (1, True)
        assert not rig.fleet.resume(PATIENCE_S).missed
        eventually(lambda: not any(alarms(rig).values()))
        assert_controls(rig, first)
    assert (
        f"alarm trip_high: The sensor {sensor} read 2.5" in (tmp_path / f"{owner}.log").read_text()
    )


def test_a_restart_goes_on_with_the_sums_of_the_error(tmp_path):
    design = rod_design(neighbours=3, integral=True)
    with running_fleet(design, tmp_path) as rig:
        for _ in range(20):
            rig.step(design.y_ss - 0.1)
        before = rig.step(design.y_ss)[1]
        restart(rig, *rig.configs)
        assert abs(before - design.u_ss).max() > 0.01
        np.testing.assert_array_equal(rig.step(design.y_ss)[1], before)


def test_a_stop_wins_over_a_resume_from_a_clock_that_is_ahead(first, tmp_path, monkeypatch):
    with running_fleet(first, tmp_path / "fleet", gateways=2) as rig:
        copy = open_fleet(shutil.copytree(rig.folder, tmp_path / "copy"))
        with monkeypatch.context() as patch:
            patch.setattr(switching, "time", lambda: 4e9)
            assert not copy.resume(PATIENCE_S).missed
        assert not rig.fleet.stop(PATIENCE_S).missed
        assert not rig.step()[1].any()


def test_a_stop_that_reached_nobody_shows_in_the_status(first, tmp_path):
    with running_fleet(first, tmp_path, gateways=1) as rig:
        rig.kill("g0")
        assert list(rig.fleet.stop(0.1).missed) == ["g0"]
        rig.start("g0")
        rig.await_all()
        rig.step()
        assert (
            rig.fleet.status(PATIENCE_S)["error"]
            == "Missed the stop, which must be given again: g0."
        )


def at_a_terminal(answer, *arguments):
    ours, theirs = pty.openpty()
    try:
        os.write(ours, answer)
        command = [sys.executable, "-m", "bandlq", *map(str, arguments)]
        done = subprocess.run(command, stdin=theirs, stdout=theirs, stderr=theirs, timeout=300)
        return done.returncode, os.read(ours, 2**16).decode()
    finally:
        os.close(ours)
        os.close(theirs)


@pytest.mark.system
def test_a_set_point_beyond_a_trip_is_refused_and_one_out_of_reach_needs_consent(first, tmp_path):
    with running_fleet(first, tmp_path, gateways=2, safety=Safety(trip_high=1000)) as rig:
        with pytest.raises(RunError, match="at 1800, but its trip_high is 1000"):
            rig.fleet.setpoint(1800, PATIENCE_S)
        status, shown = at_a_terminal(b"n\n", "setpoint", tmp_path, 500, *PATIENT)
        assert (status, "cannot reach this set point" in shown) == (1, True)
        assert rig.status()["g0"]["revision"] == 0
        assert at_a_terminal(b"y\n", "setpoint", tmp_path, 500, *PATIENT)[0] == 0
        scripted = bandlq("setpoint", tmp_path, 600, *PATIENT)
        assert (scripted.returncode, scripted.stderr[:26]) == (0, "warning: The limits cannot")
        with pytest.warns(InputWarning, match="and not 700"):
            assert rig.fleet.setpoint(700, PATIENCE_S).revision == 3
        assert rig.fleet.setpoint(0.5, PATIENCE_S).warning is None


def test_a_set_point_is_refused_for_the_trip_of_a_gateway_that_is_away(first, tmp_path):
    with running_fleet(first, tmp_path, gateways=2, safety=Safety(trip_high=1.5)) as rig:
        sensor = int(rig.configs["g1"].sensors[0])
        rig.kill("g1")
        with pytest.raises(RunError, match=f"g1: The change would hold sensor {sensor} at 1.6"):
            rig.fleet.setpoint({sensor: 1.6}, timeout_s=2)
