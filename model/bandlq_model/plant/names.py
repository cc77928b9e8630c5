"""The user's names and units of actuators and sensors. They are text, and never interpreted."""

import unicodedata
from collections.abc import Iterable
from typing import TypeAlias

from bandlq_model.errors import InputError
from bandlq_model.wording import count

Names: TypeAlias = tuple[str, ...]
_LONGEST = 200


def as_name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"A name must be text that is not empty, not {value!r}.")
    # Those could steer a terminal, or start a line of their own in a log.
    if not value.isprintable() and any(
        unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in value
    ):
        raise InputError(f"The name {value!r} holds a control character.")
    if len(value) > _LONGEST:
        raise InputError(f"The name {value[:20]!r}… is longer than {_LONGEST} characters.")
    return unicodedata.normalize("NFC", str(value))


def as_names(values: Iterable[str] | None, size: int, per: str) -> Names | None:
    """One distinct name for each of `size` actuators or sensors."""
    if values is None:
        return None
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"The {per}s' names must be a list, not {values!r}.")
    names = tuple(map(as_name, values))
    if len(names) != size:
        raise InputError(f"{count(len(names), 'name')} cannot name {count(size, per)}.")
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f'Two {per}s are named "{name}".')
        seen.add(name)
    return names


def as_units(values: str | Iterable[str] | None, size: int, per: str) -> Names:
    """A unit for each of `size` actuators or sensors, from one for all. It is "" if unknown."""
    if values is None or isinstance(values, str):
        values = [values or ""] * size
    if not isinstance(values, Iterable):
        raise InputError(f"The {per}s' unit must be text, or a list of it, not {values!r}.")
    units = tuple(unit if unit == "" else as_name(unit) for unit in values)
    if len(units) != size:
        raise InputError(f"{count(len(units), 'unit')} cannot be those of {count(size, per)}.")
    return tuple(map(str, units))


def label(kind: str, names: Names | None, index: int) -> str:
    return f"{kind} {index}" if names is None else f'{kind} "{names[index]}"'
