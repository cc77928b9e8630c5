"""What a gateway does with orders, true and false."""

import hashlib
import hmac
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandlq_controller.changes.orders import Order, change_frame, open_order, seal_order
from bandlq_controller.changes.store import Changes
from bandlq_controller.config.sections import Safety
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Frame, Kind, decode
from bandlq_deploy.security.keys import write_secret
from tests.support.fleets import eventually
from tests.support.gateways import ids, peer, small_config

KEY = bytes(range(32))
LAW = replace(small_config().law, u_ss=np.array([2.0, 4.0]))
ORDER = Order("a", 1, False, "d1", 0.1, small_config().peers, LAW)


@pytest.fixture
def config(tmp_path):
    write_secret(tmp_path / "order.key", KEY.hex().encode())
    return small_config(folder=tmp_path, order_key_file="order.key")


def frame_of(key=KEY, **changes):
    order = replace(ORDER, **changes)
    return decode(change_frame(order.revision, {"west": seal_order(order, key)}))


def verdict_on(changes, frame):
    changes.submit(frame)
    return eventually(changes.verdict)


def test_an_order_is_sealed_as_documented():
    sealed = seal_order(ORDER, KEY)
    assert sealed[:32] == hmac.new(KEY, b"order\0" + sealed[32:], hashlib.sha256).digest()
    assert msgpack.unpackb(sealed[32:])["law"]["u_ss"] == np.array([2, 4], "<f8").tobytes()


def test_a_change_survives_a_restart_and_so_does_the_guard_against_replay(config):
    assert verdict_on(Changes(config), frame_of(revision=2)).taken.config.revision == 2
    restarted = Changes(config)
    assert list(restarted.restored.config.law.u_ss) == [2, 4]
    for revision in (1, 2):
        restarted.submit(frame_of(revision=revision))
    assert verdict_on(restarted, frame_of(id="b", revision=3)).order == "b"
    assert restarted.counts["replayed_order"] == 2


def test_the_newest_change_is_read_back_to_be_passed_on_also_after_a_restart(config):
    changes = Changes(config)
    for revision in (1, 2):
        verdict_on(changes, frame := frame_of(revision=revision))
        for each in (changes, Changes(config)):
            kept = decode(eventually(each.kept_frame))
            assert (kept.sender, kept.step, kept.details) == ("west", revision, frame.details)


def test_a_change_holds_no_second_copy_of_what_it_leaves_alone(config):
    law = verdict_on(Changes(config), frame_of()).taken.config.law
    assert law.gains is config.law.gains
    assert list(law.u_ss) == [2, 4]


def test_a_configuration_that_was_written_later_outranks_the_kept_change(config):
    verdict_on(Changes(config), frame_of())
    assert list(Changes(replace(config, revision=2)).restored.config.law.u_ss) == [1, 3]


def test_a_false_order_is_counted_and_leaves_no_trace(config):
    changes, relabelled = Changes(config), replace(frame_of(), step=7)
    for frame in (frame_of(key=bytes(32)), relabelled, Frame(Kind.CHANGE, "", "x", 0, 1)):
        changes.submit(frame)
    assert verdict_on(changes, frame_of(trial=True)).taken is None
    assert +changes.counts == {"unauthorised_order": 3}
    assert not list((config.folder / "state").iterdir())


def test_a_gateway_without_a_key_takes_no_order(config):
    changes = Changes(replace(config, order_key_file=None))
    changes.submit(frame_of(key=b""))
    eventually(lambda: changes.verdict() or changes.counts["unauthorised_order"])
    assert +changes.counts == {"unauthorised_order": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"period_s": 0.2}, "period of 0.2 s"),
        ({"law": replace(LAW, actuators=ids(0, 6))}, "other actuators"),
        ({"law": replace(LAW, low=np.array([1.0, 2.5]))}, "safe output 2 of actuator 7"),
        ({"law": replace(LAW, y_ss=np.array([10.0, 800, 30]))}, "hold sensor 5 at 800"),
        ({"setpoint": np.array([np.nan, 1800])}, "sensor 5 at 1800, but its sensor_high is 100"),
        ({"setpoint": np.array([-7.0, 20])}, "sensor 3 at -7, but its trip_low is -7"),
        ({"peers": (peer("far", receives=[8], address="tcp://192.0.2.1:1"),)}, "beyond loopback"),
    ],
)
def test_an_order_that_does_not_fit_is_refused_with_the_reason(config, change, message):
    config = replace(
        config, safety=Safety(safe_output=np.array([0, 2]), sensor_high=100, trip_low=-7)
    )
    assert message in verdict_on(Changes(config), frame_of(**change)).refusal
    assert Changes(config).restored.config.revision == 0


@pytest.mark.parametrize("trial", [True, False])
def test_a_change_that_cannot_be_kept_is_not_taken(config, trial):
    (config.folder / "state").write_text("in the way")
    verdict = verdict_on(Changes(config), frame_of(trial=trial))
    assert "cannot keep the change" in verdict.refusal
    assert verdict.taken is None


def test_with_a_damaged_change_on_disk_it_does_not_fall_back_on_the_old_set_point(config):
    verdict_on(Changes(config), frame_of())
    path = config.folder / "state/change.bin"
    path.write_bytes(path.read_bytes()[:-1] + b"!")
    with pytest.raises(ConfigError, match=r"change\.bin holds the last live change"):
        Changes(config)


def test_a_key_that_everyone_can_read_is_refused(config):
    (config.folder / "order.key").chmod(0o644)
    with pytest.raises(ConfigError, match="chmod 600"):
        Changes(config)


@given(st.data())
def test_no_damage_to_an_order_goes_unnoticed(data):
    sealed = bytearray(seal_order(ORDER, KEY))
    sealed[data.draw(st.integers(0, len(sealed) - 1))] ^= data.draw(st.integers(1, 255))
    assert open_order(bytes(sealed), KEY) is None
