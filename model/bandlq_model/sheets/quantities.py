"""Where a table gives its units: in a heading, in a row below it, in a column, or in the cell."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bandlq_model.errors import InputError
from bandlq_model.sheets.cells import Formatted
from bandlq_model.sheets.columns import Column, word
from bandlq_model.units import METRES, SECONDS, WATTS, is_known, usual_spelling
from bandlq_model.wording import some

PAD = ("pad_width", "pad_length", "pad_diameter", "pad_radius")
# These are converted for every model. The others need to know the model's own units.
_TO_SI = dict.fromkeys(("x", "y", "z", *PAD), METRES) | {"lag": SECONDS}
CARRIED = ("low", "high", "setpoint")
WITH_UNITS = (*_TO_SI, *CARRIED)
_NUMBER_AND_UNIT = re.compile(r"(.*\d[.,]?)\s*(\D+)")
_OTHER_UNITS = re.compile(r"[kmMµμn]?(?:[NVAW]|Pa|Nm|rad)|nm|%|lbf|bar")


def is_unit(text: Any) -> bool:
    return isinstance(text, str) and (is_known(text) or bool(_OTHER_UNITS.fullmatch(text)))


def number_and_unit(cell: Any) -> tuple[Any, str]:
    """A cell such as "200 W", which is how a spreadsheet saves a number whose format has a unit."""
    if isinstance(cell, Formatted):
        return float(cell), usual_spelling(cell.suffix) if is_unit(cell.suffix) else ""
    parts = _NUMBER_AND_UNIT.fullmatch(cell) if isinstance(cell, str) else None
    if parts and is_unit(parts[2]) and parts[2] != "%":
        return parts[1], usual_spelling(parts[2])
    return cell, ""


def fits(name: str, column: Column, cells: list[Any]) -> bool:
    """Whether the cells are what the heading promises. "Power" can also say "mains" or "230 V"."""
    if name == "unit":
        return all(map(is_unit, cells))
    units = {number_and_unit(cell)[1] for cell in cells} - {"", "MW", *WATTS}
    numeric = (not isinstance(cell, str) or re.match(r"\W*\d", cell) for cell in cells)
    return name not in WITH_UNITS or (any(numeric) and not (column.is_rating and units))


def row_of_units(cells: list[Any], columns: Mapping[str, Column]) -> dict[str, Column] | None:
    """The columns with the units of this row, if it has units in place of numbers."""
    said = {
        name: unit
        for name, column in columns.items()
        if column.index < len(cells) and (unit := str(cells[column.index]).strip("()[]{} -–—"))
    }
    caption = [word(said.pop(name)) for name in ("name", "kind", "dof", "unit") if name in said]
    unnamed = set(caption) <= {"", "unit", "units", "text"}
    if any(re.match(r"[^a-z]*\d", unit, re.I) and "/" not in unit for unit in said.values()):
        return None
    if not said or not (all if caption and not unnamed else any)(map(is_unit, said.values())):
        return None
    united = dict(columns)
    for name, unit in ((name, usual_spelling(unit)) for name, unit in said.items()):
        if columns[name].unit not in ("", unit):
            raise InputError(f'It says {unit} under "{columns[name].heading}". Keep one unit.')
        united[name] = replace(columns[name], unit=unit)
    return united


def factor_to_si(name: str, unit: str, heading: str) -> float:
    """To metres or seconds. It is 1 for a column that is neither a length nor a time."""
    if not unit or name not in _TO_SI:
        return 1.0
    if unit not in _TO_SI[name]:
        raise InputError(f'"{heading}" has an unknown unit, {unit}. Use {some(_TO_SI[name])}.')
    return _TO_SI[name][unit]
