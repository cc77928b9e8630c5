import struct
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandlq_controller.frames import Frame, FrameError, Kind, decode, encode
from tests.support.paths import ROOT

# The examples in docs/reference/protocol.md.
EXAMPLE = bytes.fromhex("98 01 01 a2 6431 a2 6730 07 2a c4 08 000000000000f83f 80")


def test_the_bytes_are_as_documented():
    assert encode(Frame(Kind.SAMPLES, "d1", "g0", 7, 42, np.array([1.5]))) == EXAMPLE


def test_the_documented_fixed_layout_is_read_too():
    fixed = b"\x98\1\1\xa2d1\xa2g0" + struct.pack(">BQBQBI", 0xCF, 7, 0xCF, 42, 0xC6, 8)
    fixed += struct.pack("<d", 1.5) + b"\x80"
    page = ROOT / "docs/reference/protocol.md"
    assert fixed.hex() in page.read_text().replace(" ", "")
    assert encode(decode(fixed)) == EXAMPLE


@given(
    st.sampled_from(Kind), st.text(max_size=60), st.integers(0, 2**63 - 1), st.lists(st.floats())
)
def test_a_frame_survives_bit_for_bit(kind, name, number, values):
    frame = decode(encode(Frame(kind, name, name, number, number, np.array(values), {"a": 1})))
    assert (frame.kind, frame.design, frame.sender) == (kind, name, name)
    assert (frame.boot, frame.step, frame.details) == (number, number, {"a": 1})
    assert frame.values.tobytes() == struct.pack(f"<{len(values)}d", *values)


@pytest.mark.parametrize(
    ("place", "value"),
    [(0, 2), (1, 99), (2, 5), (3, "x" * 2000), (5, -1), (6, b"seven.."), (7, [])],
)
def test_a_wrong_field_is_refused(place, value):
    fields = msgpack.unpackb(EXAMPLE)
    fields[place] = value
    with pytest.raises(FrameError):
        decode(msgpack.packb(fields))


@pytest.mark.parametrize("data", [b"", EXAMPLE[:-1], EXAMPLE + b"\0", b"\xdd\xff\xff\xff\xff"])
def test_a_frame_of_the_wrong_length_is_refused(data):
    with pytest.raises(FrameError):
        decode(data)


@given(st.integers(0, len(EXAMPLE)), st.integers(0, 4), st.binary(max_size=12))
def test_damage_gives_a_frame_error_or_a_well_formed_frame(at, cut, inserted):
    with suppress(FrameError):
        frame = decode(EXAMPLE[:at] + inserted + EXAMPLE[at + cut :])
        assert frame.step >= 0
        assert isinstance(frame.sender, str)
