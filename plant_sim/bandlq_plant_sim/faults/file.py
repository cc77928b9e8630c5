"""Read a faults file. Names become numbers and seconds become steps on the way."""

import math
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeAlias

import numpy as np

from bandlq_controller.config.channels import Channels
from bandlq_controller.config.schema import from_table, read_toml, refuse_unknown
from bandlq_controller.errors import ConfigError
from bandlq_model.errors import InputError, located
from bandlq_model.files.source import as_path
from bandlq_model.plant.plant import Plant
from bandlq_plant_sim.channels import plant_channels
from bandlq_plant_sim.faults.criteria import Criteria
from bandlq_plant_sim.faults.script import Faults

FaultsLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
_TIMES = ("start", "end", "settled_by")


def load_faults(given: FaultsLike, plant: Plant, period_s: float) -> Faults:
    """From a file, or from the same tables in a dictionary."""
    with located(source_of(given), ConfigError):
        if isinstance(given, Mapping):
            return _faults(_as_toml(given), plant, period_s) if given else Faults()
        return _faults(read_toml(as_path(given), room=1), plant, period_s)


def source_of(given: FaultsLike | None) -> object:
    """What messages call the faults."""
    return "faults" if isinstance(given, Mapping) else given


def _as_toml(value: Any) -> Any:
    """A copy, in the types that a file would give. None leaves a key out."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range):
        return [_as_toml(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _faults(document: dict[str, Any], plant: Plant, period_s: float) -> Faults:
    if not document:
        raise InputError("The file is empty, so it would test nothing.")
    known = [key.name for key in fields(Faults) if key.name != "criteria"]
    refuse_unknown(document, [*known, "pass"], "")
    channels = {f"{noun}s": plant_channels(plant, noun) for noun in ("sensor", "actuator")}
    for key, value in document.items():
        for number, table in enumerate(value if isinstance(value, list) else [value], 1):
            if isinstance(table, dict):
                where = f"[[{key}]] number {number}" if table is not value else f"[{key}]"
                with located(where, ConfigError):
                    _to_steps(table, period_s)
                    _to_numbers(table, channels)
    criteria = from_table(Criteria, document.pop("pass", {}), " under [pass]")
    return from_table(Faults, document, criteria=criteria)


def _to_steps(table: dict[str, Any], period_s: float) -> None:
    for key in _TIMES:
        if (seconds := table.pop(f"{key}_s", None)) is None:
            continue
        if key in table:
            raise InputError(f"Give {key} in steps or {key}_s in seconds, not both.")
        if type(seconds) not in (int, float) or not 0 <= seconds < 1e15 * period_s:
            raise InputError(f"{key}_s must be a number of seconds, at least 0.")
        table[key] = math.ceil(seconds / period_s - 1e-9)


def _to_numbers(table: dict[str, Any], channels: dict[str, Channels]) -> None:
    for key in channels.keys() & table.keys():
        chosen = table[key] if isinstance(table[key], list) else [table[key]]
        table[key] = [channels[key].number(each) for each in chosen]
        if not chosen or len(set(table[key])) < len(chosen):
            raise InputError(f"{key} must name at least one, and none twice.")
    if isinstance(factors := table.get("B"), dict):
        table["B"] = [1.0] * channels["actuators"].count
        for name, factor in factors.items():
            table["B"][channels["actuators"].of_key(name)] = factor
