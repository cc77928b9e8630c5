"""Serve the registers and coils that gateways' Modbus devices are wired to."""

import asyncio
import logging
import math
import socket
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from threading import Thread

import numpy as np
from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from bandlq_controller.drivers.device import Channel, DeviceSpec
from bandlq_controller.drivers.modbus.registers import Slot, refuse_overlaps
from bandlq_controller.drivers.modbus.settings import Line, ModbusMap
from bandlq_controller.errors import ConfigError
from bandlq_model.arrays import Floats
from bandlq_plant_sim.links.terminal import Terminal

OnWrite = Callable[[dict[int, float]], None]
_TABLES = {1: "coil", 5: "coil", 15: "coil", 3: "holding", 6: "holding", 16: "holding", 4: "input"}
_READ_COILS, _READ_HOLDING = 1, 3  # function codes


class ModbusServers:
    """One server for each address, all in one thread. `on_write` is called from there."""

    def __init__(self, specs: Sequence[DeviceSpec], sensors: int, on_write: OnWrite) -> None:
        self.y, self.on_write = np.zeros(sensors), on_write
        units: dict[tuple[str, int], dict[int, _Unit]] = {}
        lines: dict[tuple[str, int], Line | None] = {}
        for spec in specs:
            wired = ModbusMap(spec)
            lines[wired.endpoint] = wired.line
            here = units.setdefault(wired.endpoint, {})
            here.setdefault(wired.settings.unit, _Unit(self)).add(spec, wired)
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._servers: list[ModbusTcpServer] = []
        self._terminals = ExitStack()
        self._loop = asyncio.new_event_loop()
        self._thread = Thread(target=self._loop.run_forever, name="modbus", daemon=True)
        self._thread.start()
        try:
            for address, here in units.items():
                devices = [unit.device(number) for number, unit in here.items()]
                line = lines[address]
                serving = self._serve_line(line, devices) if line else self._serve(address, devices)
                asyncio.run_coroutine_threadsafe(serving, self._loop).result()
        except BaseException:
            self.close()
            raise

    def show(self, y: Floats) -> None:
        self.y = y

    def close(self) -> None:
        self._terminals.close()
        for server in self._servers:
            asyncio.run_coroutine_threadsafe(server.shutdown(), self._loop).result()  # type: ignore[no-untyped-call, unused-ignore]
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _serve(self, address: tuple[str, int], devices: list[SimDevice]) -> None:
        family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        try:
            socket.create_server(address, family=family).close()  # pymodbus would not say why
            server = ModbusTcpServer(devices, address=address)
            await server.serve_forever(background=True)
        except (OSError, RuntimeError) as error:
            raise ConfigError(
                f"Cannot serve Modbus on {address[0]}:{address[1]}: {error}"
            ) from None
        self._servers.append(server)

    async def _serve_line(self, line: Line, devices: list[SimDevice]) -> None:
        """pymodbus opens a port by name, and the far end of a pseudo-terminal has none."""
        server = ModbusTcpServer(
            devices, framer=FramerType.RTU, address=("127.0.0.1", 0), ignore_missing_devices=True
        )
        await server.serve_forever(background=True)
        self._servers.append(server)
        address = server.transport.sockets[0].getsockname()  # type: ignore[attr-defined]
        self._terminals.enter_context(closing(Terminal(line, address)))


class _Unit:
    """One unit id at one address, which several gateways may share."""

    def __init__(self, servers: ModbusServers) -> None:
        self._servers = servers
        self._sensors: dict[Slot, Channel] = {}
        self._actuators: dict[Slot, Channel] = {}
        self._codes: dict[Slot, tuple[float, ...]] = {}
        self._heartbeats: set[Slot] = set()
        self._read_back: set[Slot] = set()  # a gateway that reads one of these stands by its value
        self._beside: dict[Slot, list[Slot]] = {}  # the coils of the same device, if it reads back
        self._coils: dict[int, int] = {}
        self._used: list[tuple[str, Slot]] = []
        self._owners: dict[tuple[str, int], Slot] = {}

    def add(self, spec: DeviceSpec, wired: ModbusMap) -> None:
        self._sensors.update(zip(wired.sensors, spec.sensors, strict=True))
        self._actuators.update(zip(wired.actuators, spec.actuators, strict=True))
        self._codes.update(zip(wired.sensors, wired.codes, strict=True))
        if wired.heartbeat:
            self._heartbeats.add(wired.heartbeat.slot)
        if spec.on_change:
            self._read_back.update(wired.actuators)
            coils = [slot for slot in wired.actuators if slot.table == "coil"]
            self._beside |= dict.fromkeys(coils, coils)
        self._used += wired.used
        refuse_overlaps(self._used)
        for _, slot in wired.used:
            self._owners |= {(slot.table, n): slot for n in range(slot.register, slot.end)}

    def device(self, number: int) -> SimDevice:
        holding, inputs = (
            [
                SimData(slot.register, slot.width, datatype=DataType.REGISTERS)
                for _, slot in self._used
                if slot.table == table
            ]
            or [SimData(0)]
            for table in ("holding", "input")
        )
        count = 1 + max(
            (slot.register for _, slot in self._used if slot.table == "coil"), default=0
        )
        coils, switches = (
            [SimData(0, values=[False] * size, datatype=DataType.BITS)] for size in (count, 1)
        )
        return SimDevice(number, (coils, switches, holding, inputs), action=self._access)

    async def _access(
        self,
        function: int,
        first: int,
        address: int,
        count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if (table := _TABLES.get(function)) is None:
            return ExcCodes.ILLEGAL_FUNCTION
        if table == "coil":
            return self._access_coils(function, address, [int(bit) for bit in written or ()])
        slots = {self._owners[table, n] for n in range(address, address + count)}
        if written:
            return self._write(slots, address, list(written))
        if function == _READ_HOLDING and (kept := slots & self._read_back):
            self._report(kept, first, registers)
        y = self._servers.y
        for slot in slots & self._sensors.keys():
            channel = self._sensors[slot]
            raw = (float(y[channel.number]) - channel.offset) / channel.scale
            if math.isnan(raw) and self._codes[slot]:
                raw = self._codes[slot][0]
            elif math.isnan(raw) and slot.whole:
                return ExcCodes.DEVICE_FAILURE  # no whole number says that a sensor is broken
            registers[slot.register - first : slot.end - first] = slot.pack(raw)
        return None

    def _access_coils(self, function: int, address: int, bits: list[int]) -> ExcCodes | None:
        """pymodbus does not say how many a read is for, so it counts for all of its device's."""
        span = range(address, address + max(len(bits), 1))
        if any(("coil", n) not in self._owners for n in span):
            return ExcCodes.ILLEGAL_ADDRESS
        if bits:
            self._coils.update(zip(span, bits, strict=True))
            self._report({self._owners["coil", n] for n in span}, address, bits)
        elif function == _READ_COILS:
            for slot in self._beside.get(self._owners["coil", address], ()):
                if slot.register in self._coils:
                    self._report({slot}, slot.register, [self._coils[slot.register]])
        return None

    def _write(self, slots: set[Slot], address: int, words: list[int]) -> ExcCodes | None:
        if slots <= self._heartbeats:
            return None
        if slots - self._actuators.keys() or sum(slot.width for slot in slots) != len(words):
            return ExcCodes.ILLEGAL_ADDRESS  # a sensor, or half of a value
        self._report(slots, address, words)
        return None

    def _report(self, slots: set[Slot], address: int, words: list[int]) -> None:
        values = {}
        for slot in slots:
            channel = self._actuators[slot]
            raw = slot.unpack(words[slot.register - address : slot.end - address])
            values[channel.number] = channel.scale * raw + channel.offset
        self._servers.on_write(values)
