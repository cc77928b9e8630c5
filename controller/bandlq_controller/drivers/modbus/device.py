"""A Modbus TCP device."""

import logging
import math
import socket
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from threading import Lock
from time import monotonic

import numpy as np
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from bandlq_controller.config.addresses import check_address
from bandlq_controller.drivers.device import OPT_OUT, DeviceSpec
from bandlq_controller.drivers.modbus.registers import (
    MOST_READ,
    MOST_WRITTEN,
    Block,
    Slot,
    blocks,
    refuse_overlaps,
)
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats

_RECONNECT_S = 0.1
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "gateway path unavailable",
    11: "gateway target failed to respond",
}


@dataclass(frozen=True)
class ModbusSettings:
    address: str
    unit: int = 1
    timeout_s: float = 0.5
    single_writes: bool = False  # function 6 in place of 16

    def __post_init__(self) -> None:
        if not 0 <= self.unit <= 255:
            raise ConfigError("unit must be from 0 to 255.")
        if not 0 < self.timeout_s < math.inf:
            raise ConfigError("timeout_s must be positive and finite.")


class ModbusMap:
    """A device's table, checked. The simulator serves the same map."""

    def __init__(self, spec: DeviceSpec) -> None:
        self.settings = spec.parsed(ModbusSettings)
        check_address(self.settings.address, spec.allow_insecure, OPT_OUT)
        host, _, port = self.settings.address.removeprefix("tcp://").rpartition(":")
        self.endpoint = host.strip("[]"), int(port)
        self.sensors = [channel.parsed(Slot) for channel in spec.sensors]
        self.actuators = [channel.parsed(Slot) for channel in spec.actuators]
        refuse_overlaps((*spec.sensors, *spec.actuators), self.sensors + self.actuators)
        for channel, slot in zip(spec.actuators, self.actuators, strict=True):
            if slot.table != "holding":
                raise ConfigError(
                    f"The {channel.label} is on an input register, which is read-only."
                )
            if self.settings.single_writes and slot.width > 1:
                raise ConfigError(f"single_writes cannot carry the {slot.type} of {channel.label}.")
            channel.check_range(*slot.range, slot.type)


class ModbusDevice:
    """One connection, since many devices allow few. Every request has a time limit."""

    def __init__(self, spec: DeviceSpec) -> None:
        self._spec, self._map = spec, ModbusMap(spec)
        settings, (host, port) = self._map.settings, self._map.endpoint
        self._reads = blocks(self._map.sensors, MOST_READ)
        self._writes = blocks(self._map.actuators, 1 if settings.single_writes else MOST_WRITTEN)
        self._client = ModbusTcpClient(host, port=port, timeout=settings.timeout_s, retries=0)
        self._lock, self._next_attempt = Lock(), 0.0
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs every failed request

    def read(self) -> Floats:
        raw, client = np.full(len(self._map.sensors), np.nan), self._client
        for block in self._reads:
            holding = block.table == "holding"
            call = client.read_holding_registers if holding else client.read_input_registers
            reply = self._request(partial(call, block.start, count=block.end - block.start))
            if reply.isError() or len(reply.registers) != block.end - block.start:
                self._spec.complain("read_error", _refusal(block, reply))
                continue
            for index in block.members:
                slot = self._map.sensors[index]
                words = reply.registers[slot.register - block.start : slot.end - block.start]
                raw[index] = slot.unpack(words)
        return raw

    def write(self, raw: Floats) -> None:
        refusals = []
        for block in self._writes:  # one refusal must not keep the safe output from the rest
            words = []
            for index in block.members:
                slot, channel = self._map.actuators[index], self._spec.actuators[index]
                words += slot.pack(channel.whole(raw[index]) if slot.whole else raw[index])
            if self._map.settings.single_writes:
                reply = self._request(partial(self._client.write_register, block.start, words[0]))
            else:
                reply = self._request(partial(self._client.write_registers, block.start, words))
            if reply.isError():
                refusals.append(_refusal(block, reply))
        if refusals:
            raise OSError(refusals[0])

    def close(self) -> None:
        self._next_attempt = math.inf
        self._disconnect()

    def _request(self, call: Callable[..., ModbusPDU]) -> ModbusPDU:
        settings = self._map.settings
        with self._lock:
            if self._client.socket is None:
                self._connect()
            try:
                return call(device_id=settings.unit)
            except (ModbusException, OSError):
                self._disconnect()  # or a late reply would be waiting for the next request
                raise OSError(f"{settings.address} did not answer") from None

    def _connect(self) -> None:
        settings, (host, port) = self._map.settings, self._map.endpoint
        if monotonic() < self._next_attempt:
            raise OSError(f"{settings.address} is not connected")
        self._next_attempt = monotonic() + _RECONNECT_S
        try:  # pymodbus would hide why this fails
            connection = socket.create_connection((host, port), settings.timeout_s)
        except OSError as error:
            reason = error.strerror or error
            raise OSError(f"cannot connect to {settings.address}: {reason}") from None
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.socket = connection

    def _disconnect(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]


def _refusal(block: Block, reply: ModbusPDU) -> str:
    code = reply.exception_code
    reason = _EXCEPTIONS.get(code, f"exception {code}") if reply.isError() else "a short reply"
    return f"{block.table} registers {block.start} to {block.end - 1}: {reason}"
