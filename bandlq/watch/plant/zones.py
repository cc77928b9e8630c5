"""The plant's channels as an operator thinks of them: in zones, and in quantities with a unit."""

from collections import Counter

import numpy as np
import scipy.sparse as sp

from bandlq.watch.figures import Channels, Quantity
from bandlq_controller.frames import Mask
from bandlq_deploy.fleet_file import FleetFile
from bandlq_design.design import Design
from bandlq_design.integral.partners import partners
from bandlq_model.arrays import Indices
from bandlq_model.errors import InputError
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import displacements

NONE = -1


def channels_of(plant: Plant, fleet: FleetFile) -> tuple[Channels, Channels]:
    """The actuators and the sensors."""
    drivers = _owners([member.actuators for member in fleet.gateways], plant.actuators)
    readers = _owners([member.sensors for member in fleet.gateways], plant.sensors)
    # A velocity is read on the same spot as a displacement, and in another unit.
    wired, nodes = readers >= 0, displacements(plant)
    still = wired & (np.diff(plant.body.C[:, :nodes].indptr) > 0)
    mixed = bool(nodes and still.any() and (wired & ~still).any())
    name, among = ("Displacements", still) if mixed else ("Readings", wired)
    commands = _commonest("Commands", plant.actuator_units, drivers >= 0)
    readings = _commonest(name, plant.sensor_units, among)
    return (
        Channels(fleet.actuator_names, plant.actuator_units, drivers, commands),
        Channels(fleet.sensor_names, plant.sensor_units, readers, readings),
    )


def zones(design: Design, sensors: Channels) -> Indices:
    """Rows of an actuator and the sensor that it answers for. Either may be NONE.

    Each sensor that no actuator answers for has a row of its own, after the others.
    """
    gain = design.K if design.Ki is None else design.Ki
    answered = _partners(gain, np.arange(gain.shape[1]))
    if design.Ki is None and sensors.drawn.name == "Displacements":  # before their velocities
        preferred = _partners(gain, sensors.drawn.numbers)
        answered = np.where(preferred == NONE, answered, preferred)
    alone = np.setdiff1d(np.arange(gain.shape[1]), answered)
    actuators = np.append(np.arange(gain.shape[0]), np.full(alone.size, NONE))
    return np.column_stack([actuators, np.append(answered, alone)])


def _partners(gain: sp.csr_array, among: Indices) -> Indices:
    gain = sp.csr_array(gain[:, among])
    heard = abs(gain).sum(axis=1) > 0
    return (
        np.where(heard, among[partners(gain)], NONE) if heard.any() else np.full(heard.size, NONE)
    )


def _commonest(name: str, units: tuple[str, ...], among: Mask) -> Quantity:
    """One scale can hold only one unit."""
    numbers = np.flatnonzero(among)
    counts = Counter(units[number] for number in numbers)
    unit = max(counts, key=counts.__getitem__, default="")
    alike = numbers[[units[number] == unit for number in numbers]]
    return Quantity(name + f" in {unit}" * (len(counts) > 1 and unit != ""), unit, alike)


def _owners(wired: list[Indices], count: int) -> Indices:
    owners = np.full(count, NONE)
    for gateway, numbers in enumerate(wired):
        if numbers.max(initial=-1) >= count:
            raise InputError("fleet.toml wires a channel that the design does not have.")
        owners[numbers] = gateway
    return owners
