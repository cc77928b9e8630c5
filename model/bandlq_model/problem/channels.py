"""The limits, lags and units of placed actuators and sensors."""

import numpy as np
from numpy.typing import NDArray

from bandlq_model.arrays import Floats, MatrixLike, as_vector
from bandlq_model.assembly.variables import Variables
from bandlq_model.errors import InputError, located
from bandlq_model.notes import Doubt, Notes
from bandlq_model.plant.names import Names, as_units, label
from bandlq_model.problem.file import Table
from bandlq_model.problem.placement import Placed
from bandlq_model.units import usual_spelling
from bandlq_model.wording import some


def limits_of(actuators: Placed, thermal: bool, notes: Notes) -> MatrixLike | None:
    """`thermal` says that bandlq built the model, and so knows that the actuators are heaters."""
    key, devices = actuators.request.keys.get("limits"), actuators.request.devices
    if key is not None and (not isinstance(key, list) or len(key) != 2):
        return key  # for `as_limits` to refuse
    low, high = (
        as_vector(
            actuators.column(name, given, np.inf * sign, "limits"),
            actuators.size,
            f"The {name} limit",
            "actuator",
            finite=False,
        )
        for name, given, sign in zip(("low", "high"), key or (None, None), (-1, 1), strict=True)
    )
    roles = np.array([device.role for device in devices] or [""] * low.size)

    def which(mask: NDArray[np.bool]) -> str:
        if mask.all() and mask.size > 1:
            return "any actuator"
        return some((label("actuator", actuators.names, int(at)) for at in np.flatnonzero(mask)), 6)

    def blank(name: str) -> NDArray[np.bool]:
        return np.array([name not in device.values for device in devices] or [True] * low.size)

    bounded = (high > 0) & (high < np.inf) & thermal
    if not actuators.has_gain and (warm := (roles == "cooler") & bounded).any():
        advice = "For a cooler of 200 W, give a Min of -200 and a Max of 0."
        notes.append(Doubt(f"A command above 0 heats, and {which(warm)} may take one. {advice}"))
    if key is not None:  # which can say that there is no limit
        return low, high
    heats = roles == "heater"
    if (off := blank("low") & heats & bounded).any():
        low = np.where(off, 0.0, low)
        notes.append("A heater with no low limit has one of 0, since it cannot cool.")
    for name, limit, could in (("high", high, "any power"), ("low", low, "cooling")):
        expected = heats | thermal | (name in actuators.columns)
        if (lacking := blank(name) & np.isinf(limit) & expected).any():
            could = could if thermal or heats[lacking].all() else "any input"
            notes.append(
                Doubt(
                    f"There is no {name} limit for {which(lacking)}, so the controller may ask "
                    f"for {could}. Fill in the column {'Max' if name == 'high' else 'Min'}, or "
                    "set limits = [low, high] under [actuators]."
                )
            )
    return low, high


def idle_keys(actuators: Placed, sensors: Placed, control: Table) -> Notes:
    """A doubt for each key that only fills a table's empty cells, where the table has none."""
    found = Notes()
    for channels, keys, key, columns in (
        (sensors, control, "setpoint", {"setpoint"}),
        (actuators, actuators.request.keys, "limits", {"low", "high"}),
        *((each, each.request.keys, "lag", {"lag"}) for each in (actuators, sensors)),
    ):
        request = channels.request
        if (
            key in keys
            and request.path
            and all(d.values.keys() >= columns for d in request.devices)
        ):
            where = f"{request.path.name} gives every {request.kind} its own"
            found.append(Doubt(f"The key {key} has no effect, since {where}."))
    return found


def lags_of(channels: Placed, variables: Variables) -> Floats:
    kind, key = channels.request.kind, channels.request.keys.get("lag")
    with located(f"[{kind}s]"):
        if isinstance(key, str | bool):
            raise InputError(f"lag must be a number of seconds, not {key!r}.")
        given = _saved(channels, variables, "lags") if key is None else key
        lags = channels.column("lag", given, 0.0, "lag")
        return as_vector(lags, channels.size, "lag", kind)


def units_of(channels: Placed, variables: Variables, state_unit: str) -> Names:
    """What the table says, or else the key `unit`, or else what bandlq knows of its own model."""
    request = channels.request
    with located(f"[{request.kind}s]"):
        given = request.keys.get("unit", _saved(channels, variables, "units"))
        others = as_units(given, channels.size, request.kind)
    units, watts = [], state_unit and not channels.has_gain
    own = state_unit if request.kind == "sensor" else "W" if watts else ""
    for at, other in enumerate(others):
        if own and usual_spelling(other) not in ("", own):
            raise InputError(
                f'[{request.kind}s]: unit = "{other}" would convert nothing, and this model is in '
                f"{own}. Give the unit in the table's heading, where it is converted."
            )
        said = {*request.devices[at].units.values()} - {""} if request.devices else set()
        if len(said) > 1:
            raise InputError(
                f"{request.path}: {request.devices[at].where} has limits in {some(sorted(said))}. "
                "Give both in the model's own unit."
            )
        units.append(said.pop() if said else usual_spelling(other) or own)
    return tuple(units)


def _saved(channels: Placed, variables: Variables, what: str) -> MatrixLike | None:
    """As `save_plant` wrote it, for the model's own actuators or sensors."""
    values = variables.values.get(f"{channels.request.kind}_{what}")
    return values if channels.own and getattr(values, "size", 0) == channels.size else None
