import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandlq_controller.core.gateway import Gateway, Reading
from bandlq_controller.frames import Kind, decode
from tests.support.gateways import from_east, small_config


@pytest.fixture
def gateway():
    return Gateway(small_config(), boot=9)


def reading(step, y3=10.0, y5=20.0, period_s=None):
    return Reading(step, np.array([y3, y5]), period_s)


def test_it_commands_once_as_soon_as_the_samples_are_in(gateway):
    gateway.sample(reading(0, 10.5, 19), now=0)
    assert gateway.tick(now=1e6) is None  # in lockstep there is no deadline
    gateway.receive(from_east(0, 32))
    command = gateway.tick(now=1e6)
    assert (command.step, list(command.values), command.late_peers) == (0, [-2, 7], ())
    assert gateway.tick(now=2e6) is None


def test_a_neighbours_samples_may_come_first(gateway):
    gateway.receive(from_east(0, 31))
    assert gateway.tick(now=0) is None
    gateway.sample(reading(0), now=0)
    assert list(gateway.tick(now=0).values) == [0, 3]


def test_a_neighbour_is_sent_only_its_sensor(gateway):
    (outgoing,) = gateway.sample(reading(4, 1, 2), now=0)
    frame = decode(outgoing.data)
    assert (outgoing.peer, frame.sender, frame.design) == ("east", "west", "d1")
    assert (frame.boot, frame.step, list(frame.values)) == (9, 4, [2])


def test_at_the_deadline_a_late_sample_is_held(gateway):
    gateway.receive(from_east(0, 33))
    gateway.sample(reading(1, period_s=0.1), now=5.0)
    assert gateway.deadline == 5.05
    assert gateway.tick(now=5.049) is None
    command = gateway.tick(now=5.05)
    assert (list(command.values), command.late_peers) == ([-2, 3], ("east",))


def test_a_sensor_that_was_never_heard_adds_nothing(gateway):
    gateway.sample(reading(0, period_s=0.1), now=0)
    assert list(gateway.tick(now=1).values) == [1, 3]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (from_east(5, 99), "old_frame"),
        (from_east(4, 99), "old_frame"),
        (from_east(6, 99, design="d2"), "other_design"),
        (from_east(6, 99, sender="north"), "unknown_sender"),
        (from_east(6, 99, 99), "malformed_frame"),
        (from_east(6, 99, kind=Kind.COMMAND), "malformed_frame"),
        (b"\xc1 noise", "malformed_frame"),
        (from_east(6, 99, details={"revision": "1"}), "malformed_frame"),
    ],
)
def test_what_is_dropped_is_counted_and_changes_nothing(gateway, data, reason):
    gateway.receive(from_east(5, 31))
    gateway.receive(data)
    assert gateway.counts == {reason: 1}
    gateway.sample(reading(5), now=0)
    assert list(gateway.tick(now=0).values) == [0, 3]


def test_a_neighbour_that_restarts_counts_from_zero_and_its_old_frames_are_dropped(gateway):
    gateway.receive(from_east(500, 31))
    gateway.receive(from_east(0, 32, boot=2))
    gateway.receive(from_east(501, 99))
    gateway.sample(reading(0), now=0)
    assert list(gateway.tick(now=0).values) == [-1, 3]


def test_it_is_ready_once_each_neighbour_of_its_own_design_has_said_hello(gateway):
    gateway.receive(from_east(0, kind=Kind.HELLO, design="d2"))
    assert gateway.unheard == ["east"]
    gateway.receive(from_east(0, kind=Kind.HELLO))
    assert gateway.unheard == []


def test_a_subscriber_gets_a_hello_or_the_samples_that_it_missed(gateway):
    assert decode(gateway.greet("east")[0].data).kind is Kind.HELLO
    sent = gateway.sample(reading(3), now=0)
    assert gateway.greet("east") == sent
    assert gateway.greet("stranger") == []


@given(st.floats(), st.floats(), st.floats())
def test_no_reading_makes_a_command_nan_or_out_of_limits(y3, y5, y8):
    gateway = Gateway(small_config(), boot=9)
    gateway.sample(reading(0, y3, y5), now=0)
    gateway.receive(from_east(0, y8))
    u0, u7 = gateway.tick(now=0).values
    assert -5 <= u0 <= 5
    assert 2 <= u7 < np.inf
