"""The syntax of the problem file: its encoding, its tables and its keys."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from bandlq_model.errors import InputError, nearest
from bandlq_model.readers import read_bytes
from bandlq_model.solver_settings import NewtonOptions

KEYS = {
    "model": ("file", "E", "A", "B", "C", "M", "D", "K", "points", "triangles", "load"),
    "actuators": ("fraction", "seed", "nodes", "gain", "limits"),
    "sensors": ("fraction", "seed", "nodes"),
    "weights": ("Q", "R"),
    "control": ("setpoint", "neighbours", "max_gap", "period", "integral"),
    "solver": ("method", "hops", "w", *NewtonOptions.__annotations__),
}


def read_tables(path: Path) -> dict[str, dict[str, Any]]:
    """Every table of the file, with known keys only. A table that is absent is empty."""
    try:
        document = tomllib.loads(_decode(read_bytes(path)))
    except tomllib.TOMLDecodeError as error:
        hint = " Write paths with / in place of \\." if "\\" in str(error) else ""
        raise InputError(f"This is not valid TOML: {error}.{hint}") from None
    for name, table in document.items():
        if name not in KEYS:
            if not isinstance(table, dict) and _home(name):
                raise InputError(f"The key {name} belongs under [{_home(name)}].")
            raise InputError(f"Unknown table [{name}]. Did you mean [{nearest(name, KEYS)}]?")
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table, written [{name}].")
        for key in table:
            if key not in KEYS[name]:
                hint = f"Did you mean {nearest(key, KEYS[name])}?"
                if _home(key) and key.swapcase() in KEYS[name]:  # Q is a weight, q a count
                    hint += f" Otherwise it belongs under [{_home(key)}]."
                elif _home(key):
                    hint = f"It belongs under [{_home(key)}]."
                raise InputError(f"Unknown key {key} under [{name}]. {hint}")
    return {name: document.get(name, {}) for name in KEYS}


def _home(key: str) -> str | None:
    return next((table for table, keys in KEYS.items() if key in keys), None)


def _decode(content: bytes) -> str:
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        if b"\0" in content:
            raise InputError("This is not a text file. A problem file is TOML.") from None
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} is not UTF-8. Save the file as UTF-8.") from None
