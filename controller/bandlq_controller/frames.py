"""The one message format, between gateways and to the simulator.

See docs/reference/protocol.md.
"""

import sys
import threading
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeAlias

import msgpack
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

VERSION = 1
MAX_FRAME_BYTES = 8 * 2**20
NO_VALUES = np.empty(0)
_STEPS = 2**63
_WIRE = NO_VALUES.dtype if sys.byteorder == "little" else np.dtype("<f8")


class Kind(IntEnum):
    HELLO = 0  # gateway to neighbour: this link works
    SAMPLES = 1  # gateway to neighbour
    WIRING = 2  # gateway to simulator: ready, with these sensors and actuators
    READING = 3  # simulator to gateway
    COMMAND = 4  # gateway to simulator
    LEAVE = 5  # gateway to simulator: the safe output, before it stops
    END = 6  # simulator to gateway
    QUERY = 7  # operator to gateway: send your status
    STATUS = 8  # gateway to operator
    CHANGE = 9  # operator or neighbour to gateway: sealed orders
    SWITCH = 10  # operator or neighbour to gateway: a sealed stop or resume


ORDERS = Kind.CHANGE, Kind.SWITCH


class FrameError(ValueError):
    """The bytes are no frame that this version understands."""


class _Packer(threading.local):
    """Making one for each frame would take longer than packing it."""

    def __init__(self) -> None:
        self.pack = msgpack.Packer().pack


_KINDS, _CHANGE, _PACKER = dict(enumerate(Kind)), Kind.CHANGE, _Packer()


# Not frozen, which would triple the time that it takes to make one. The same goes for the other
# records that are made in every step.
@dataclass(slots=True, eq=False)
class Frame:
    kind: Kind
    design: str
    sender: str
    boot: int  # new each time the sender starts
    step: int = 0
    values: Floats = field(default_factory=lambda: NO_VALUES)
    details: dict[str, Any] = field(default_factory=dict)


def encode(frame: Frame) -> bytes:
    values = frame.values if frame.values.dtype is _WIRE else frame.values.astype(_WIRE)
    kind, data = frame.kind, values.tobytes()
    # A packer's buffer never shrinks, and a change may take megabytes.
    pack = msgpack.packb if kind is _CHANGE else _PACKER.pack
    return pack(
        (VERSION, kind, frame.design, frame.sender, frame.boot, frame.step, data, frame.details)
    )


def head(frame: Frame) -> bytes:
    """Bytes that start a frame only if it is of this kind, design and sender."""
    return b"\x98" + _PACKER.pack((VERSION, frame.kind, frame.design, frame.sender))[1:]


def decode(data: bytes) -> Frame:
    if len(data) > MAX_FRAME_BYTES:
        raise FrameError("too long")
    try:
        fields = msgpack.unpackb(
            data, max_str_len=1024, max_array_len=16, max_map_len=16, max_ext_len=0
        )
    except (ValueError, msgpack.UnpackException):
        raise FrameError("not msgpack, or over a limit") from None
    if type(fields) is not list or not fields or fields[0] != VERSION:
        raise FrameError("another version")
    if len(fields) != 8:
        raise FrameError("wrong fields")
    version, kind, design, sender, boot, step, values, details = fields
    if not (
        type(version) is type(kind) is type(boot) is type(step) is int
        and type(design) is type(sender) is str
        and type(values) is bytes
        and type(details) is dict
        and 0 <= step < _STEPS
    ):
        raise FrameError("wrong fields")
    if kind not in _KINDS or len(values) % 8:
        raise FrameError("unknown kind, or broken values")
    return Frame(_KINDS[kind], design, sender, boot, step, np.frombuffer(values, _WIRE), details)


def places_of(numbers: Indices, among: Indices) -> Indices:
    """Where each of `numbers` is in `among`, or −1 if it is not there."""
    place = {number: index for index, number in enumerate(among.tolist())}
    return np.array([place.get(number, -1) for number in numbers.tolist()], np.intp)
