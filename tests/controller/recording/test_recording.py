import os
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from bandlq_controller.config.gateway import DriverConfig
from bandlq_controller.config.sections import Impairment, Safety
from bandlq_controller.errors import ConfigError
from bandlq_controller.recording import recorder
from bandlq_controller.recording.recorder import RecordingGateway
from bandlq_controller.recording.replay import replay
from tests.support.gateways import run_step, small_config


@pytest.fixture
def path(tmp_path):
    """Sixty steps with every mode, a bad link, an integrator and a live change."""
    config = small_config(
        law=replace(small_config().law, integral_gains=np.array([[1.0, 2], [3, 0]])),
        safety=Safety(rate_limit=9, hold_periods=1),
        impairments=(Impairment(loss=0.3, jitter_periods=1.5),),
        driver=DriverConfig("devices", devices={"password": "hunter2"}),
    )
    gateway = RecordingGateway(config, 9, tmp_path)
    for step, (y3, y5, y8) in enumerate(np.random.default_rng(0).normal([10, 20, 30], 1, (60, 3))):
        run_step(gateway, step, np.nan if step == 20 else y3, y5, y8)
        if step == 30:
            law = replace(config.law, u_ss=np.array([-1.0, 6]))
            gateway.adopt(replace(config, law=law, revision=1), now=3.06)
    gateway.close()
    assert min(gateway.counts[f"commands_{m}"] for m in ("on_held_samples", "degraded", "safe")) > 0
    return gateway.path


def test_a_recording_replays_to_the_same_bits(path):
    (result,) = replay(path.parent)
    assert (result.commands, result.different, result.largest_difference) == (60, 0, 0)
    assert result.complete
    assert b"hunter2" not in path.read_bytes()


def test_a_command_that_the_core_would_not_give_is_found(path):
    with path.open("rb") as file:
        events = list(msgpack.Unpacker(file))
    command = next(event for event in events if event[0] == "command" and event[2] == 40)
    command[3] = (np.frombuffer(command[3]) + 1e-6).tobytes()
    path.write_bytes(b"".join(map(msgpack.packb, events)))
    (result,) = replay(path)
    assert (result.different, result.first_different_step) == (1, 40)
    assert result.largest_difference == pytest.approx(1e-6)


def test_the_recording_of_a_killed_gateway_replays_as_far_as_it_goes(path):
    os.truncate(path, path.stat().st_size - 500)
    (result,) = replay(path)
    assert 50 < result.commands < 60
    assert (result.different, result.complete) == (0, False)


@pytest.mark.parametrize("content", [b"", b"plain text", b"\x92\xa1a\x01"])
def test_another_file_is_named_as_such(path, content):
    path.write_bytes(content)
    with pytest.raises(ConfigError, match="is no recording"):
        replay(path)


def test_a_recording_that_runs_out_of_room_ends_and_control_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "MOST_BYTES", 2000)
    gateway = RecordingGateway(small_config(), 9, tmp_path)
    assert all(run_step(gateway, step, y8=31).values[0] == 0 for step in range(100))
    gateway.close()
    assert gateway.counts["recording_cut_short"] == 1
    assert gateway.path.stat().st_size <= 2000
    assert replay(tmp_path)[0].different == 0
