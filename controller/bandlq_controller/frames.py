"""The one message format, between gateways and to the simulator. See docs/protocol.md."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeAlias

import msgpack
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]

VERSION = 1
MAX_FRAME_BYTES = 8 * 2**20
NO_VALUES = np.empty(0)
_FIELD_TYPES = [int, int, str, str, int, int, bytes, dict]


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


class FrameError(ValueError):
    """The bytes are no frame that this version understands."""


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    kind: Kind
    design: str
    sender: str
    boot: int  # new each time the sender starts
    step: int = 0
    values: Floats = field(default_factory=lambda: NO_VALUES)
    details: dict[str, Any] = field(default_factory=dict)


def encode(frame: Frame) -> bytes:
    header = VERSION, int(frame.kind), frame.design, frame.sender, frame.boot, frame.step
    values = frame.values.astype("<f8", copy=False).tobytes()
    return bytes(msgpack.packb((*header, values, frame.details)))


def decode(data: bytes) -> Frame:
    if len(data) > MAX_FRAME_BYTES:
        raise FrameError("too long")
    try:
        fields = msgpack.unpackb(
            data, max_str_len=1024, max_array_len=16, max_map_len=16, max_ext_len=0
        )
    except (ValueError, msgpack.UnpackException):
        raise FrameError("not msgpack, or over a limit") from None
    if type(fields) is not list or fields[:1] != [VERSION]:
        raise FrameError("another version")
    if list(map(type, fields)) != _FIELD_TYPES or not 0 <= fields[5] < 2**63:
        raise FrameError("wrong fields")
    _, kind, design, sender, boot, step, values, details = fields
    try:
        return Frame(Kind(kind), design, sender, boot, step, np.frombuffer(values, "<f8"), details)
    except ValueError:
        raise FrameError("unknown kind, or broken values") from None
