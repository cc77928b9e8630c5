"""Seeded fuzzing of all that reads bytes from the network."""

from contextlib import suppress

import msgpack
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bandlq_controller.changes.orders import orders_in
from bandlq_controller.core.gateway import Gateway
from bandlq_controller.frames import MAX_FRAME_BYTES, Frame, FrameError, Kind, decode, encode
from bandlq_controller.monitoring.status import open_status
from tests.support.gateways import from_east, run_step, small_config

scalars = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.sampled_from(["d1", "east", "", "revision", "ask", "orders", "status"])
    | st.binary(max_size=17)
    | st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=4))
)
keys = st.sampled_from(["revision", "ask", "orders", "status", 1, b"x"])
anything = scalars | st.lists(scalars, max_size=20) | st.dictionaries(keys, scalars, max_size=3)


@st.composite
def near_frames(draw):
    """A true frame with some fields replaced, which gets further than noise does."""
    fields = msgpack.unpackb(from_east(1, 31))
    fields[1] = draw(st.integers(0, 10))
    for place in draw(st.lists(st.integers(0, 7), max_size=2)):
        fields[place] = draw(anything)
    return msgpack.packb(fields)


@settings(max_examples=300)
@given(near_frames() | st.binary())
def test_any_bytes_give_a_frame_error_or_a_frame_that_encodes_to_the_same_fields(data):
    with suppress(FrameError):
        frame = decode(data)
        assert repr(msgpack.unpackb(encode(frame))) == repr(msgpack.unpackb(data))
        assert open_status(frame, frame.step, bytes(32)) is None


@settings(max_examples=200)
@given(st.lists(near_frames(), max_size=4))
def test_no_frame_crashes_the_core_or_takes_a_command_out_of_its_limits(frames):
    gateway = Gateway(small_config(), boot=9)
    for step, data in enumerate(frames):
        gateway.receive(data)
        u0, u7 = run_step(gateway, step).values
        assert -5 <= u0 <= 5
        assert u7 == 3


@given(st.binary())
def test_noise_is_counted_and_changes_no_command(data):
    gateway = Gateway(small_config(), boot=9)
    gateway.receive(data)
    assert gateway.counts == {"malformed_frame": 1}
    assert list(run_step(gateway, 0, y8=31).values) == [0, 3]


@given(anything.map(msgpack.packb) | anything)
def test_any_list_of_orders_gives_names_with_bytes(orders):
    found = orders_in(Frame(Kind.CHANGE, "", "x", 0, details={"orders": orders}))
    assert all(type(sealed) is bytes for sealed in found.values())


def test_a_frame_over_a_limit_is_dropped():
    gateway, nested = Gateway(small_config(), boot=9), b"\x91" * 100_000
    for data in (from_east(0, *np.zeros(MAX_FRAME_BYTES // 8)), nested, b"\xc6\xff\xff\xff\xff"):
        gateway.receive(data)
    assert gateway.counts == {"malformed_frame": 3}
