"""A table's limits and set points, in the units of a heat model that bandlq builds."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bandlq_model.errors import InputError
from bandlq_model.heat.materials import Boundary
from bandlq_model.notes import Doubt, Notes
from bandlq_model.problem.placement import PlacementRequest
from bandlq_model.sheets.devices import ChannelRow
from bandlq_model.units import (
    CELSIUS,
    FAHRENHEIT,
    KELVIN,
    TEMPERATURES,
    WATTS,
    converted_temperature,
    usual_spelling,
)

# What tells the scale of a room's temperature, and a set point that is absolute and no rise.
_ROOM_CELSIUS, _ROOM_KELVIN, _ABSOLUTE = (-60, 60), (250, 330), 200
_SAY = "The problem file is in °C or K. Say which with temperature_unit under [model]."


def surroundings(boundaries: Mapping[str, Boundary]) -> list[float]:
    """The ambient temperatures, or without any the fixed ones."""
    every = boundaries.values()
    air = [each.ambient for each in every if each.type == "convective"]
    return air or [each.temperature for each in every if each.type == "fixed"]


def temperature_unit(
    given: object, sensors: PlacementRequest, room: list[float], notes: Notes
) -> str:
    """The scale of the problem file, and so of the model. Kelvin may count from the room."""
    if given is not None:
        if (unit := usual_spelling(str(given))) not in (CELSIUS, KELVIN):
            raise InputError(f'temperature_unit must be "°C" or "K", not {given!r}.')
        return unit
    said = {device.units.get("setpoint") for device in sensors.devices}
    coldest = min(room, default=0.0)
    like_kelvin = _ROOM_KELVIN[0] <= coldest <= _ROOM_KELVIN[1]
    if said & {CELSIUS, FAHRENHEIT}:
        if like_kelvin or (room and not any(room)) or (FAHRENHEIT in said and coldest > 50):
            notes.append(Doubt(f"The surroundings are taken to be at {coldest:g} °C. {_SAY}"))
        return CELSIUS
    if KELVIN not in said:
        return KELVIN if like_kelvin or not any(room) else CELSIUS
    if not any(room) or coldest >= _ABSOLUTE:
        return KELVIN
    least = min(device.values.get("setpoint", np.inf) for device in sensors.devices)
    if _ROOM_CELSIUS[0] <= coldest <= _ROOM_CELSIUS[1] and least >= _ABSOLUTE:
        return CELSIUS
    notes.append(Doubt(f"The surroundings are taken to be at {coldest:g} K. {_SAY}"))
    return KELVIN


def in_degrees(sensors: PlacementRequest, scale: str, notes: Notes) -> PlacementRequest:
    def convert(_: ChannelRow, value: float, unit: str) -> tuple[float, str]:
        if unit not in TEMPERATURES:
            notes.append(Doubt(f'Set points in "{unit}" are taken as they stand, as {scale}.'))
            return value, ""
        return converted_temperature(value, unit, scale), scale

    return _converted(sensors, "Set points", convert, notes)


def in_watts(actuators: PlacementRequest, notes: Notes) -> PlacementRequest:
    """A command may have another unit, if `gain` is the watts in one of it."""
    key = actuators.keys.get("gain")

    def convert(device: ChannelRow, value: float, unit: str) -> tuple[float, str]:
        gain = device.values.get("gain", key)
        if gain is None and unit == "MW":
            raise InputError("MW could be milliwatts in capitals. Give the limits in mW, W or kW.")
        if unit not in WATTS:
            if gain is None:
                notes.append(Doubt(f"1 {unit} counts as 1 W. Set gain to the watts in 1 {unit}."))
            return value, unit
        if isinstance(gain, int | float | list) and np.all(gain):
            size = np.log(abs(np.ravel(gain))).mean()
            if abs(size - np.log(WATTS[unit])) < abs(size):
                return value, unit
        return value * WATTS[unit], "W"

    return _converted(actuators, "Limits", convert, notes)


def _converted(
    request: PlacementRequest,
    what: str,
    convert: Callable[[ChannelRow, float, str], tuple[float, str]],
    notes: Notes,
) -> PlacementRequest:
    devices = []
    for device in request.devices:
        values, units = dict(device.values), dict(device.units)
        for name, unit in ((name, unit) for name, unit in device.units.items() if unit):
            try:
                value, units[name] = convert(device, values.get(name, 0.0), unit)
            except InputError as error:
                raise InputError(f"{request.path}: {device.where}: {error}") from None
            if name in values and units[name] not in (unit, ""):
                values[name] = value
                notes.append(f"{what} in {unit} are converted to {units[name]}.")
        devices.append(replace(device, values=values, units=units))
    return replace(request, devices=devices)
