"""Live changes. An order is one gateway's whole new law, sealed with a key of that gateway alone.

A change frame carries the orders of many gateways, so that any of them can pass it on.
"""

from dataclasses import dataclass, replace
from typing import Any

import msgpack
import numpy as np

from bandlq_controller.config import observer
from bandlq_controller.config.file import check_addresses
from bandlq_controller.config.gateway import OPERATOR, GatewayConfig, Peer
from bandlq_controller.config.keys import seal, unseal
from bandlq_controller.config.law import INDICES, Law
from bandlq_controller.config.program import ARRAYS, Program
from bandlq_controller.config.schema import from_table, to_table
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats, Frame, Kind, encode

_PURPOSE = b"order"
_TABLES = "gains", "columns", "integral_gains"
_IN_MEMORY = {"<u4": np.int64, "<f4": np.float32, "<f8": np.float64}
_MOST_GATEWAYS = 65_536


@dataclass(frozen=True, eq=False)
class Order:
    id: str  # tells apart two changes that were given the same revision
    revision: int
    trial: bool  # only check it
    design: str
    period_s: float
    peers: tuple[Peer, ...]
    law: Law
    sensor_names: tuple[str, ...] = ()
    setpoint: Floats | None = None  # as it was asked for at the wired sensors, or NaN
    actuator_units: tuple[str, ...] | None = None  # None is left out of the sealed order
    sensor_units: tuple[str, ...] | None = None
    program: Program | None = None
    lowest: Floats | None = None  # of a recipe's set points, whose highest are in `setpoint`

    def applied_to(self, config: GatewayConfig) -> GatewayConfig:
        """Raises ConfigError if the gateway must refuse it."""
        check_addresses(changed := self.merged_into(config))
        if refusal := self.beyond_limits_of(changed):
            raise ConfigError(refusal)
        return changed

    def merged_into(self, config: GatewayConfig) -> GatewayConfig:
        """The neighbours in the gateway's own file stay, with their addresses and keys.

        So two gateways on any two revisions still share the links that a change travels on.
        """
        if not np.array_equal(self.law.actuators, config.law.actuators):
            raise ConfigError("The change is for other actuators than this gateway drives.")
        if self.period_s != config.period_s:
            raise ConfigError(
                f"The change is for a period of {self.period_s:g} s, not {config.period_s:g} s."
            )
        none = np.empty(0, np.int64)
        peers = {p.name: Peer(p.name, p.address, none, none, p.key) for p in config.peers}
        for peer in self.peers:
            known = peers.get(peer.name, peer)
            peers[peer.name] = replace(peer, address=known.address, key=known.key)
        return replace(
            config,
            revision=self.revision,
            design=self.design,
            peers=tuple(peers.values()),
            law=_sharing(self.law, config.law),
            sensor_names=self.sensor_names,
            actuator_units=self.actuator_units or (),
            sensor_units=self.sensor_units or (),
            program=self.program,
        )

    def beyond_limits_of(self, config: GatewayConfig) -> str | None:
        """A sentence, if it asks for what would trip a wired sensor or leave its range."""
        for targets in (self.setpoint, self.lowest, self.law.targets_at(config.sensors)):
            if targets is not None and (words := config.beyond_limits(targets)):
                return f"The change would hold {words}."
        return None


def seal_order(order: Order, key: bytes) -> bytes:
    table = to_table(order, "law", "program") | pack_rules(order.law, order.program)
    return seal(key, _PURPOSE, msgpack.packb(table))


def open_order(sealed: bytes, key: bytes) -> Order | None:
    """None, unless the operator sealed it for the owner of `key`. Nothing else is parsed."""
    if (body := unseal(key, _PURPOSE, sealed)) is None:
        return None
    try:
        table = msgpack.unpackb(body)
        return from_table(Order, table, **unpack_rules(table))
    except (AttributeError, KeyError, TypeError, ValueError, msgpack.UnpackException) as error:
        raise ConfigError(f"The change cannot be read by this release ({error!r}).") from None


def change_frame(revision: int, orders: dict[str, bytes], kind: Kind = Kind.CHANGE) -> bytes:
    details = {"orders": msgpack.packb(orders)}
    return encode(Frame(kind, "", OPERATOR, 0, revision, details=details))


def orders_in(frame: Frame) -> dict[str, bytes]:
    """The sealed orders of a change frame, by gateway. There are none in a malformed one."""
    try:
        orders = msgpack.unpackb(
            frame.details["orders"],
            max_str_len=1024,
            max_array_len=0,
            max_map_len=_MOST_GATEWAYS,
            max_ext_len=0,
        )
        return {name: sealed for name, sealed in orders.items() if type(sealed) is bytes}
    except (AttributeError, KeyError, TypeError, ValueError, msgpack.UnpackException):
        return {}


def pack_rules(law: Law, program: Program | None) -> dict[str, Any]:
    """Under the keys that an order and a configuration have for them."""
    return {"law": pack_law(law)} | ({"program": _pack_program(program)} if program else {})


def unpack_rules(table: dict[str, Any]) -> dict[str, Any]:
    """Take out of a table what `pack_rules` gave."""
    law, program = table.pop("law"), table.pop("program", None)
    return {"law": unpack_law(law), "program": _unpack_program(program)}


def pack_law(law: Law) -> dict[str, bytes]:
    return {name: np.asarray(a, _dtype(name)).tobytes() for name, a in law.arrays().items()}


def unpack_law(packed: dict[str, bytes]) -> Law:
    own: dict[str, Any] = {}
    zones: dict[str, Any] = {}
    for name, data in packed.items():
        array = np.frombuffer(data, dtype := _dtype(name))
        group = zones if name.startswith(observer.PREFIX) else own
        group[name.removeprefix(observer.PREFIX)] = array.astype(_IN_MEMORY[dtype], copy=False)
    rows = own["actuators"].size
    own = {name: a.reshape(rows, -1) if name in _TABLES else a for name, a in own.items()}
    zones = zones and observer.shaped(zones, own["sensors"].size)
    return Law(**own, observer=observer.Zones(**zones) if zones else None)


def _pack_program(program: Program) -> dict[str, Any]:
    arrays = ((name, getattr(program, name)) for name in ARRAYS)
    return to_table(program, *ARRAYS) | {
        name: [array.shape, array.astype("<f8").tobytes()]
        for name, array in arrays
        if array is not None
    }


def _unpack_program(table: dict[str, Any] | None) -> Program | None:
    if table is None:
        return None
    arrays: dict[str, Any] = dict.fromkeys(ARRAYS)
    for name in arrays.keys() & table.keys():
        shape, data = table.pop(name)
        arrays[name] = np.atleast_1d(np.frombuffer(data, "<f8").astype(float).reshape(shape))
    return from_table(Program, table, **arrays)


def _dtype(name: str) -> str:
    if (inner := name.removeprefix(observer.PREFIX)) == name:
        return "<u4" if name in INDICES else "<f8"
    return "<u4" if inner in observer.INDICES else "<f4" if inner in observer.SINGLES else "<f8"


def _sharing(law: Law, held: Law) -> Law:
    """With the arrays of a law that stays in memory anyway, where they are the same."""
    others = held.arrays()
    return Law.of_arrays(
        {
            name: others[name] if name in others and np.array_equal(array, others[name]) else array
            for name, array in law.arrays().items()
        }
    )
