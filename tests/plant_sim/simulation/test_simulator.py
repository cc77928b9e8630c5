"""The simulator in a thread, against gateways that the test plays."""

import json
import os
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from queue import SimpleQueue
from time import monotonic

import numpy as np
import pytest
import zmq

from bandlq import Plant, RunError
from bandlq_controller.frames import Frame, Kind, decode, encode
from bandlq_plant_sim.experiment import Experiment, Pacing, load_trace
from bandlq_plant_sim.faults.script import Faults, Kill, Watchdog
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from bandlq_plant_sim.simulation.open_loop import open_loop_errors
from bandlq_plant_sim.simulation.simulator import simulate
from tests.support.processes import PATIENCE_S

INTEGRATOR = Plant([[0]], [[1]], [[1]])


class Player:
    def __init__(self, context, address, design="d1", actuator=0, **wiring):
        self.socket, self.design = context.socket(zmq.DEALER), design
        self.socket.connect(address)
        self.send(Kind.WIRING, sensors=bytes(4), actuators=actuator.to_bytes(4, "little"), **wiring)

    def send(self, kind, step=0, values=(), **details):
        frame = Frame(kind, self.design, "player", 1, step, np.array(values, float), details)
        self.socket.send(encode(frame))

    def next(self):
        return decode(self.socket.recv())


@pytest.fixture
def running(tmp_path):
    @contextmanager
    def running(mode, steps, period_s=1.0, faults=None, pace_s=0, **timeouts):
        limits = np.array([-10.0]), np.array([10.0])
        experiment = Experiment(
            INTEGRATOR, np.ones(1), "d1", period_s, steps, mode, None, faults or Faults(), limits
        )
        experiment = replace(experiment, pace_s=pace_s)
        context, players, (stop, stopper) = zmq.Context(), [], os.pipe()
        context.rcvtimeo, context.linger = 1000 * PATIENCE_S, 0

        def play(**options):
            players.append(Player(context, address, **options))
            return players[-1]

        with loopback_addresses(1) as (address,), ThreadPoolExecutor() as pool:
            try:
                yield pool.submit(simulate, experiment, address, tmp_path, stop, **timeouts), play
            finally:
                os.close(stopper)
        os.close(stop)
        context.destroy()

    return running


def test_in_lockstep_a_command_holds_until_the_next_sample(running, tmp_path):
    with running(Pacing.LOCKSTEP, 3, period_s=0.5) as (run, play):
        player = play()
        for step, u in enumerate([2, -6, 1]):
            assert player.next().step == step
            player.socket.send(b"noise")
            player.send(Kind.COMMAND, step - 1 if step else 9, [99])
            player.send(Kind.COMMAND, step, [u])
        assert player.next().kind is Kind.END
        run.result()
    trace = load_trace(tmp_path)
    np.testing.assert_allclose(trace.t, [0, 0.5, 1])
    np.testing.assert_allclose(trace.y.ravel(), [0, 1, -2])
    np.testing.assert_array_equal(trace.u.ravel(), [2, -6, 1])


def test_lockstep_can_be_slowed_down_for_someone_to_watch(running):
    before = monotonic()
    with running(Pacing.LOCKSTEP, 3, pace_s=0.2) as (run, play):
        player = play()
        for _ in range(3):
            player.send(Kind.COMMAND, player.next().step, [0])
        run.result()
    assert monotonic() - before >= 0.4


def test_against_the_clock_a_late_command_is_missed_and_acts_late(running, tmp_path):
    before = monotonic()
    with running(Pacing.REALTIME, 4, period_s=1.0) as (run, play):
        player = play()
        assert [player.next().step, player.next().step] == [0, 1]  # the plant does not wait
        player.send(Kind.COMMAND, 1, [1])
        for _ in range(2):
            player.send(Kind.COMMAND, player.next().step, [1])
        run.result()
    assert monotonic() - before >= 3
    trace = load_trace(tmp_path)
    assert '"missed_deadlines": 1,' in (tmp_path / "run.json").read_text()
    assert trace.latency_s[0] > trace.latency_s[1] > 0
    assert list(trace.y.ravel()[:2]) == [0, 0]
    assert 0 < trace.y[2, 0] <= 1 - trace.latency_s[1]
    assert trace.y[3, 0] - trace.y[2, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"), [({"design": "d2"}, "runs another"), ({"actuator": 7}, "does not fit")]
)
def test_a_gateway_that_does_not_belong_is_turned_away(running, options, message):
    with running(Pacing.LOCKSTEP, 1) as (run, play):
        assert message in play(**options).next().details["error"]
        player = play()
        player.send(Kind.COMMAND, player.next().step, [0])
        run.result()


def test_a_silent_gateway_is_named_and_the_finished_steps_are_kept(running, tmp_path):
    with running(Pacing.LOCKSTEP, 5, step_timeout_s=3) as (run, play):
        player = play()
        player.send(Kind.COMMAND, player.next().step, [3])
        with pytest.raises(RunError, match="No command for step 1 came from player"):
            run.result()
    assert load_trace(tmp_path).u.tolist() == [[3]]


def test_the_watchdog_applies_the_safe_output_while_a_killed_gateway_is_away(running, tmp_path):
    faults = Faults(kill=(Kill(gateway="player", start=1, end=5),), watchdog=Watchdog(2))
    cues = SimpleQueue()
    with running(Pacing.LOCKSTEP, 7, faults=faults, on_cue=cues.put) as (run, play):
        first = play(safe=struct.pack("<d", -1))
        first.send(Kind.COMMAND, first.next().step, [4], mode=1)
        assert [cues.get(timeout=PATIENCE_S) for _ in range(2)] == [1, 5]
        second = play()
        for _ in range(2):
            second.send(Kind.COMMAND, second.next().step, [3], mode=0)
        run.result()
    trace, record = load_trace(tmp_path), json.loads((tmp_path / "run.json").read_text())
    assert trace.u.ravel().tolist() == [4, 4, 4, -1, -1, 3, 3]
    np.testing.assert_allclose(trace.y.ravel(), [0, 4, 8, 12, 11, 10, 13])
    assert trace.modes.ravel().tolist() == [1, -1, -1, -1, -1, 0, 0]
    assert record["outages"] == [{"gateway": "player", "start": 1, "end": 5, "scripted": True}]
    assert (record["watchdog_trips"], record["command_rate"], record["error"]) == (1, 4, None)


def test_in_lockstep_a_gateway_that_dies_is_asked_again_when_it_is_back(running, tmp_path):
    with running(Pacing.LOCKSTEP, 2) as (run, play):
        first = play()
        first.send(Kind.COMMAND, first.next().step, [4])
        assert first.next().step == 1
        second = play(design="updated")
        assert "taken over" in first.next().details["error"]
        second.send(Kind.COMMAND, second.next().step, [5])
        run.result()
    assert load_trace(tmp_path).u.ravel().tolist() == [4, 5]


def test_against_the_clock_it_outlasts_a_silent_gateway_and_takes_it_back(running, tmp_path):
    options = {"faults": Faults(watchdog=Watchdog(3)), "step_timeout_s": 0.05, "patient": True}
    with running(Pacing.REALTIME, 10**5, period_s=0.01, **options) as (run, play):
        first = play()
        first.send(Kind.COMMAND, first.next().step, [4])
        while first.next().step < 50:
            pass
        second = play()
        for _ in range(50):
            second.send(Kind.COMMAND, second.next().step, [5])
    assert "was stopped" in str(run.exception())
    u, record = load_trace(tmp_path).u.ravel(), json.loads((tmp_path / "run.json").read_text())
    assert [value for value, _ in groupby(u[np.argmax(u == 4) :])][:3] == [4, 0, 5]
    assert (u == 4).sum() == 4
    assert record["missed_deadlines"] >= 49
    assert any(o["start"] < 50 <= (o["end"] or 0) and not o["scripted"] for o in record["outages"])


def test_a_gateway_that_leaves_for_good_is_safe_at_once_and_fails_the_run(running, tmp_path):
    with running(Pacing.REALTIME, 3, period_s=0.3) as (run, play):
        play().send(Kind.LEAVE, values=[2])
        run.result()
    assert load_trace(tmp_path).u[-1] == 2
    assert "player stopped before the run was over" in (tmp_path / "run.json").read_text()


def test_a_command_that_is_nan_or_beyond_a_limit_is_counted(running, tmp_path):
    with running(Pacing.LOCKSTEP, 4) as (run, play):
        player = play()
        for u in (10, np.nan, 10.1, np.inf):
            player.send(Kind.COMMAND, player.next().step, [u])
        run.result()
    assert load_trace(tmp_path).u.ravel().tolist() == [10, 10, 10.1, 10.1]
    assert '"bad_commands": 3,' in (tmp_path / "run.json").read_text()


def test_it_does_not_wait_for_ever_for_gateways(running):
    with running(Pacing.LOCKSTEP, 5, start_timeout_s=0.05) as (run, _):
        assert "1 of 1 actuators have no gateway" in str(run.exception())


def test_the_run_without_feedback_has_its_closed_form():
    experiment = Experiment(Plant([[-2]], [[2]], [[1]]), np.ones(1), "d1", 0.001, 2001, "lockstep")
    t, errors = open_loop_errors(experiment, np.ones(1))
    assert t[-1] == pytest.approx(2)
    np.testing.assert_allclose(errors, np.exp(-2 * t), rtol=1e-4)
