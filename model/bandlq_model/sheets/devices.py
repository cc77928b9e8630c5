"""The actuators or the sensors that a table lists."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from bandlq_model.errors import InputError, located
from bandlq_model.files.source import read_source
from bandlq_model.notes import Notes
from bandlq_model.plant.names import as_name
from bandlq_model.plant.numbering import as_dof
from bandlq_model.sheets.cells import Sheet, Uncalculated, read_sheets
from bandlq_model.sheets.columns import Column, find_columns, meaning, vocabulary, word
from bandlq_model.sheets.decimals import as_float, decimal_mark
from bandlq_model.wording import some

KINDS = {
    "actuator": ("actuator", "heater", "cooler", "input", "force"),
    "sensor": ("sensor", "thermocouple", "thermometer", "probe", "output"),
}
_VALUES = {"actuator": ("gain", "low", "high", "R"), "sensor": ("setpoint", "Q")}
_NUMBERS = ("node", "x", "y", "z", "gain", "low", "high", "weight", "R", "Q", "setpoint")
_EMPTY = ("", "-", "–", "—")
_HEADER_WITHIN = 50


@dataclass(frozen=True)
class ChannelRow:
    where: str = ""  # its line or row
    name: str | None = None
    node: int | None = None
    dof: int | None = None
    point: tuple[float, ...] = ()
    values: dict[str, float] = field(default_factory=dict)  # gain, low, high, weight, setpoint

    @property
    def has_place(self) -> bool:
        return self.node is not None or bool(self.point)


@dataclass(frozen=True, eq=False)
class Listed:
    """A sheet with a header."""

    sheet: Sheet
    header: int

    @property
    def kind(self) -> str | None:
        """What the sheet's name says that it lists."""
        name = word(self.sheet.name)
        kinds = [kind for kind, words in KINDS.items() if any(each in name for each in words)]
        return kinds[0] if len(kinds) == 1 else None


def headed_sheets(path: Path, keys: Mapping[str, Any], notes: Notes) -> list[Listed]:
    """Each sheet that has a header. That is the early row with the most known headings."""
    words = vocabulary(keys.get("columns", {}))

    def score(cells: list[Any]) -> int:
        return len({meaning(cell, words)[0] for cell in cells} - {None})

    for key in keys.keys() & {"encoding", "sheet", "decimal"}:
        if not isinstance(keys[key], str):
            raise InputError(f"{key} must be in quotes.")
    sheets = read_sheets(read_source(path), keys.get("encoding"), score, notes)
    if "sheet" in keys:
        names = [sheet.name for sheet in sheets if sheet.name]
        sheets = [sheet for sheet in sheets if sheet.name.casefold() == keys["sheet"].casefold()]
        if not sheets:
            raise InputError(
                f'There is no sheet "{keys["sheet"]}". It has {some(names) or "none"}.'
            )
    found = []
    for sheet in sheets:
        scores = {n: score(cells) for n, cells in islice(sheet.rows.items(), _HEADER_WITHIN)}
        if any(scores.values()):
            found.append(Listed(sheet, max(scores, key=scores.__getitem__)))
    if not found:
        raise InputError(
            "No row is a header. One must name the columns, such as name, node or x, y, z. For "
            'other headings, set columns = { name = "yours", x = "yours" }.'
        )
    return found


def read_devices(path: Path, kind: str, keys: Mapping[str, Any], notes: Notes) -> list[ChannelRow]:
    tables = headed_sheets(path, keys, notes)
    if len(tables) > 1 or (tables[0].kind and "sheet" not in keys):
        names = some(f'"{table.sheet.name}"' for table in tables)
        named = [table for table in tables if table.kind == kind]
        tables = named or [table for table in tables if table.kind is None]
        if len(tables) != 1:
            raise InputError(f"Which sheet lists the {kind}s? Set sheet to one of {names}.")
    devices = devices_in(tables[0], kind, keys, notes)
    if not devices:
        raise InputError(f"It lists no {kind}s.")
    return devices


def devices_in(table: Listed, kind: str, keys: Mapping[str, Any], notes: Notes) -> list[ChannelRow]:
    sheet, renamed = table.sheet, keys.get("columns", {})
    header = sheet.rows[table.header]
    with located(sheet.where(table.header)):
        columns = find_columns(header, vocabulary(renamed), renamed, notes)
    rows = _rows(table, columns)
    if "kind" in columns:
        rows = _of_kind(rows, kind, columns["kind"], notes)
    mark = keys.get("decimal")
    if mark not in (None, ".", ","):
        raise InputError('decimal must be "." or ",".')
    texts = (
        (where, cell)
        for where, cells in _rows(table, columns).items()
        for name, cell in cells.items()
        if name in _NUMBERS and isinstance(cell, str)
    )
    mark = mark or decimal_mark(texts, sheet.delimiter)
    devices, seen = [], dict[str, str]()
    for where, cells in rows.items():
        with located(where):
            device = _device(where, cells, columns, kind, mark)
            if device.name and (first := seen.setdefault(device.name.casefold(), where)) != where:
                raise InputError(f'The name "{device.name}" is taken: {first.lower()} has it too.')
        devices.append(device)
    if seen and (nameless := next((device for device in devices if not device.name), None)):
        raise InputError(f"{nameless.where} has no name, though others have.")
    return devices


def _rows(table: Listed, columns: Mapping[str, Column]) -> dict[str, dict[str, Any]]:
    """The filled cells of each row below the header, by the row's place and the column."""
    sheet, header = table.sheet, table.sheet.rows[table.header]
    body = {n: cells for n, cells in sheet.rows.items() if n > table.header and cells != header}
    last, rows = max(column.index for column in columns.values()), {}
    for number, cells in body.items():
        where = sheet.where(number)
        if str(cells[0]).startswith("# ") and not any(cells[1:]):
            continue
        if sheet.delimiter and any(cells[len(header) :]):
            raise InputError(
                f"{where} has more fields than the header's {len(header)}. Does a number or a "
                f"name hold a {sheet.delimiter!r}?"
            )
        # Trailing empty fields are often left out, but not on the last line alone.
        short = sheet.delimiter and number == next(reversed(body)) and len(cells) <= last
        if short and 0 < sum(len(other) > last for other in body.values()) == len(body) - 1:
            raise InputError(
                f"{where} has {len(cells)} of {len(header)} fields: the file is cut short, or the "
                f"line lacks a {sheet.delimiter!r} for each empty one."
            )
        known = {name: cells[c.index] for name, c in columns.items() if c.index < len(cells)}
        if filled := {name: cell for name, cell in known.items() if cell not in _EMPTY}:
            rows[where] = filled
    return rows


def _of_kind(
    rows: dict[str, dict[str, Any]], kind: str, column: Column, notes: Notes
) -> dict[str, dict[str, Any]]:
    known = {each: (name,) for name, words in KINDS.items() for each in words}
    kinds = {}
    for where, cells in rows.items():
        said = word(cells.get("kind", "")).removesuffix("s")
        kinds[where] = tuple(KINDS) if said == "both" else known.get(said)
    if not any(kinds.values()) and word(column.heading) == "type":  # of the part, such as Pt100
        notes.append(
            f'The column "{column.heading}" is not used: it says neither actuator nor sensor.'
        )
        return rows
    for where, said_kinds in kinds.items():
        if said_kinds is None:
            raise InputError(
                f'{where} has {rows[where].get("kind", "")!r} under "{column.heading}". '
                "Write actuator, sensor or both."
            )
    return {where: cells for where, cells in rows.items() if kind in (kinds[where] or ())}


def _device(
    where: str, cells: Mapping[str, Any], columns: Mapping[str, Column], kind: str, mark: str
) -> ChannelRow:
    for name, cell in cells.items():
        if isinstance(cell, Uncalculated):
            raise InputError(
                f'"{columns[name].heading}" has a formula with no saved value. Open the workbook '
                "in a spreadsheet program and save it."
            )
    numbers = {}
    for name in cells.keys() & {"node", "x", "y", "z", "weight", *_VALUES[kind]}:
        cell = cells[name]
        value: Any = as_float(cell, mark) if isinstance(cell, str) else cell
        if type(value) not in (int, float) or (name not in ("low", "high") and abs(value) > 1e150):
            raise InputError(f'"{columns[name].heading}" is {str(cell)!r}, not a finite number.')
        numbers[name] = value * columns[name].factor
    if numbers.get("node", 0) % 1:
        raise InputError(f'"{columns["node"].heading}" is {cells["node"]}, not a whole number.')
    node = numbers.pop("node", None)
    axes = [axis for axis in "xyz" if axis in numbers]
    if axes != list("xyz")[: len(axes)]:
        raise InputError(f"It has {axes[-1]} but no {min(set('xyz') - set(axes))}.")
    point = tuple(numbers.pop(axis) for axis in axes)
    for letter in numbers.keys() & {"Q", "R"}:
        numbers["weight"] = numbers.pop(letter)
    if numbers.get("low", -math.inf) >= numbers.get("high", math.inf):
        raise InputError(
            f"The low limit of {cells.get('name', 'this row')} is not below its high one."
        )
    dof = as_dof(_text(cells["dof"])) if "dof" in cells else None
    named = as_name(_text(cells["name"])) if "name" in cells else None
    return ChannelRow(where, named, None if node is None else int(node), dof, point, numbers)


def _text(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, int | float):
        return f"{cell:.15g}"
    if not isinstance(cell, str):
        raise InputError(f"The spreadsheet made a date, {cell}, of a name. Format it as text.")
    return cell
