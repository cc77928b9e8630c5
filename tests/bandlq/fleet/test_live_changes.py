"""The same fleet on ZeroMQ, amqtt and Mosquitto, checked against the central law."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import bandlq
from bandlq.fleet import open_fleet
from bandlq_controller.config.sections import Safety
from bandlq_controller.recording.replay import replay
from bandlq_deploy.fleet.history import History, Stage, save_history
from tests.support.fleets import TRANSPORTS, eventually, running_fleet
from tests.support.oracle import central_law
from tests.support.processes import PATIENCE_S

HISTORY = shutil.ignore_patterns("history.json")


def moved(design, setpoint, Q):
    limits = design.limits.low, design.limits.high
    target = bandlq.steady_state(design.plant, setpoint, Q=Q, limits=limits)
    return replace(design, u_ss=target.u, y_ss=target.y)


def assert_runs(rig, design):
    y, u = rig.step(np.random.default_rng(1).normal(design.y_ss, 0.05))
    np.testing.assert_allclose(u, central_law(design, y), rtol=0, atol=1e-9)


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.system
def test_a_secured_fleet_takes_changes_and_gateways_that_were_away_catch_up(
    first, second, transport, tmp_path
):
    with running_fleet(first, tmp_path, transport, secure=True, record="recordings") as rig:
        assert_runs(rig, first)
        assert rig.fleet.setpoint(0.5, PATIENCE_S).missed == {}
        assert_runs(rig, moved(first, 0.5, Q=9))

        assert rig.fleet.update(second, PATIENCE_S).taken == ("g0", "g1", "g2")
        rig.await_revision(2)
        assert {len(status["links"]) for status in rig.status().values()} == {2}
        assert_runs(rig, moved(second, 0.5, Q=4))  # the operator's set point stays

        # The far end of the chain can only catch up from the middle, which is away too.
        (middle,) = (name for name, config in rig.configs.items() if len(config.peers) == 2)
        away = {middle, min(rig.configs.keys() - {middle})}
        for name in away:
            rig.kill(name)
        change = despite_slow_answers(rig.fleet.rollback)
        assert change.missed.keys() >= away
        for name in away:
            rig.start(name)
        rig.await_revision(3)
        rig.await_all()
        assert_runs(rig, moved(first, 0.5, Q=9))
    replays = replay(tmp_path)
    assert len(replays) == 5
    assert sum(each.commands for each in replays) >= 6
    assert not any(each.different for each in replays)


def despite_slow_answers(change):
    """A short timeout for the gateways that are away, but longer if even the others need it."""
    for timeout_s in (0.5, 5):
        try:
            return change(timeout_s)
        except bandlq.RunError:
            continue
    return change(PATIENCE_S)


def test_a_set_point_does_not_bring_in_a_design_that_was_never_rolled_out(first, second, tmp_path):
    with running_fleet(first, tmp_path, "zmq") as rig:
        operator, stage = rig.fleet.file.operator_folder, Stage(second.id, "deployed")
        bandlq.save_design(second, stage.folder(operator))
        save_history(operator, History(1, (stage,)))
        with pytest.raises(bandlq.RunError, match=f"the gateways run {first.id}"):
            rig.fleet.setpoint(0.5, PATIENCE_S)
        assert_runs(rig, first)
        rig.fleet.update(first, PATIENCE_S)
        assert rig.fleet.setpoint(0.5, PATIENCE_S).missed == {}


@pytest.mark.system
def test_no_change_moves_an_actuator_faster_than_its_rate_limit(first, second, tmp_path):
    safety, commands = Safety(rate_limit=0.02 / first.period), [np.zeros(12)]
    with running_fleet(first, tmp_path, safety=safety) as rig, ThreadPoolExecutor(1) as operator:
        for change, design in (
            (lambda: rig.fleet.setpoint(0.7, PATIENCE_S), moved(first, 0.7, Q=9)),
            (lambda: rig.fleet.update(second, PATIENCE_S, design_setpoint=True), second),
            (lambda: rig.fleet.rollback(PATIENCE_S), moved(first, 0.7, Q=9)),
        ):
            ordered, y = operator.submit(change), np.full(12, 0.6)
            while not ordered.done():  # so that gateways switch at different steps
                commands.append(rig.step(y)[1])
            assert ordered.result().missed == {}
            rig.await_revision(ordered.result().revision)
            commands += [rig.step(y)[1] for _ in range(100)]
            np.testing.assert_allclose(commands[-1], central_law(design, y), rtol=0, atol=1e-9)
    assert abs(np.diff(commands, axis=0)).max() == pytest.approx(0.02)


@pytest.mark.system
def test_a_change_outlives_a_power_cut_and_a_doubtful_one_changes_nothing(first, second, tmp_path):
    safety = Safety(safe_output=-2.5)  # outside the limits of the second design
    with running_fleet(first, tmp_path / "fleet", gateways=2, safety=safety) as rig:
        shutil.copytree(rig.folder, tmp_path / "old copy")
        rig.fleet.setpoint({3: 0.5}, PATIENCE_S)
        for name in rig.configs:
            rig.kill(name)
        with pytest.raises(bandlq.RunError, match="Nothing was changed, since no gateway answered"):
            rig.fleet.setpoint(2, timeout_s=0.05)
        rig.fleet.secure(rotate=["g1"])  # nor is the change lost with the key that sealed it
        shutil.copytree(rig.folder, tmp_path / "old copy", ignore=HISTORY, dirs_exist_ok=True)
        for name in rig.configs:
            rig.start(name)
        rig.await_all()
        with pytest.raises(bandlq.RunError, match=r"Nothing was changed.*safe output -2\.5"):
            rig.fleet.update(second, PATIENCE_S)
        with pytest.raises(bandlq.RunError, match="not ordered from this folder"):
            open_fleet(tmp_path / "old copy").setpoint(2, PATIENCE_S)
        with pytest.raises(bandlq.InputError, match="no update to roll back"):
            rig.fleet.rollback()
        assert_runs(rig, moved(first, np.where(np.arange(12) == 3, 0.5, 1), Q=9))
        assert rig.fleet.status(PATIENCE_S)["error"] in (None, "Waiting: g0, g1.")


@pytest.mark.parametrize("transport", TRANSPORTS[1:])
def test_without_the_broker_gateways_carry_on_or_go_safe_and_then_recover(
    first, transport, tmp_path
):
    safety = Safety(max_lost_weight=0, safe_output=-1, hold_periods=3)
    with running_fleet(first, tmp_path, transport, gateways=2, safety=safety) as rig:
        assert_runs(rig, first)
        rig.broker.stop()
        for _ in range(5):
            y, u = rig.step(period_s=0.01)
        cut_off = np.zeros(12, bool)
        for config in rig.configs.values():
            cut_off[config.law.actuators] = first.K[config.law.actuators][
                :, config.peers[0].receives
            ].count_nonzero(axis=1)
        assert cut_off.sum() == 2
        np.testing.assert_allclose(u, np.where(cut_off, -1, central_law(first, y)), atol=1e-9)
        rig.broker.start()
        assert_runs(rig, first)  # in lockstep, so this step's samples must be sent again
        eventually(lambda: all(s["counts"]["broker_lost"] for s in rig.status().values()))
