"""What the headings of a table mean."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from bandlq_model.errors import InputError, nearest
from bandlq_model.notes import Doubt, Notes
from bandlq_model.wording import some

_HEADINGS = {
    "name": "name tag label id actuator heater sensor actuatorname heatername sensorname",
    "kind": "kind type role",
    "node": "node nodeid nodenumber nodeno nodelabel",
    "dof": "dof direction degreeoffreedom",
    **{axis: f"{axis} {axis}position position{axis} {axis}pos {axis}coordinate" for axis in "xyz"},
    "gain": "gain",
    "low": "low min lower minimum lowlimit lowerlimit umin minpower",
    "high": "high max upper maximum highlimit upperlimit umax maxpower",
    "weight": "weight",
    "R": "r",
    "Q": "q",
    "setpoint": "setpoint target reference",
}
COLUMNS = tuple(_HEADINGS)
_MEANING = {word: column for column, words in _HEADINGS.items() for word in words.split()}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "in": 0.0254, "ft": 0.3048}
_UNIT = re.compile(
    r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|(?:[ _/]+| in )([cmuμ]?m|[km]?[WN]|K|°C))", re.I
)


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    factor: float = 1.0  # to metres, for a coordinate with a unit


def word(text: Any) -> str:
    """`text` without its letter case, blanks and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(text)).casefold())


def vocabulary(renamed: object) -> dict[str, str]:
    """The column that each heading means, with those that the key `columns` names."""
    if not isinstance(renamed, dict) or not all(isinstance(v, str) for v in renamed.values()):
        raise InputError('columns must be a table of headings, such as { high = "P max" }.')
    for column in renamed.keys() - COLUMNS:
        raise InputError(f"columns names {column}. Did you mean {nearest(column, COLUMNS)}?")
    usual = {heading: column for heading, column in _MEANING.items() if column not in renamed}
    return usual | {word(heading): column for column, heading in renamed.items() if heading}


def meaning(cell: Any, words: Mapping[str, str]) -> tuple[str | None, str]:
    """The column that a heading means, and its unit."""
    if not isinstance(cell, str) or word(cell) in words:
        return words.get(word(cell)), ""
    parts = _UNIT.fullmatch(unicodedata.normalize("NFKC", cell))
    return (words.get(word(parts[1])), parts[2] or parts[3] or "") if parts else (None, "")


def find_columns(
    header: list[Any], words: Mapping[str, str], renamed: Mapping[str, str], notes: Notes
) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    ignored = []
    for index, cell in enumerate(header):
        column, unit = meaning(cell, words)
        if column is None:
            ignored += [str(cell)] * (cell != "")
            continue
        if column in columns:
            weaker = {"id", "tag", "label", "type"} & {word(cell), word(columns[column].heading)}
            if column not in (word(cell), word(columns[column].heading)) or not weaker:
                raise InputError(
                    f'Both "{columns[column].heading}" and "{cell}" could be the column {column}. '
                    f'Say which, with columns = {{ {column} = "{cell}" }}.'
                )
            if word(cell) != column:
                ignored.append(cell)
                continue
            ignored.append(columns[column].heading)
        factor = 1.0
        if column in ("x", "y", "z") and unit:
            if unit.lower() not in _METRES:
                raise InputError(f'"{cell}" has an unknown unit. Use {some(_METRES)}.')
            factor = _METRES[unit.lower()]
        elif re.fullmatch(r"[kmM][WNw]|%|°F", unit):
            notes.append(Doubt(f'"{cell}" is taken as it stands: only lengths are converted.'))
        columns[column] = Column(index, cell, factor)
    for column, heading in renamed.items():
        if heading and column not in columns:
            raise InputError(f'There is no column "{heading}". There are {some(header)}.')
    for heading in ignored:
        unused = [w for w, column in words.items() if column not in columns and len(w) > 3]
        if close := get_close_matches(word(heading), unused, 1, 0.75):
            column = words[close[0]]
            raise InputError(
                f'Is "{heading}" the column {column}? Say so with columns = {{ {column} = '
                f'"{heading}" }}, or else set columns = {{ {column} = "" }}.'
            )
    if ignored:
        notes.append(f"These columns are not used: {some(ignored)}.")
    return columns
