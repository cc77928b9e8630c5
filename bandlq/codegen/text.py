"""Numbers, tables and the user's names as C text. No name can be more than text there."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

_WIDTH = 100
_LONGEST_NAME, _LONGEST_STRING = 40, 1000  # C99 promises 63 letters and 4,095 bytes
_COMMENT_MARKS = re.compile(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)")


def rounded(values: ArrayLike) -> np.ndarray:
    """To single precision, with infinity for what overflows and zero for what is subnormal."""
    with np.errstate(over="ignore"):
        singles = np.asarray(values, np.float32)
    return np.where(abs(singles) < np.finfo(np.float32).tiny, 0, singles).astype(float)


def reals(values: ArrayLike, single: bool) -> list[str]:
    """Literals that give back every bit."""

    def literal(value: float) -> str:
        if math.isnan(value):
            return "NAN"
        if math.isinf(value):
            return "INFINITY" if value > 0 else "-INFINITY"
        if value.is_integer() and abs(value) < 2**15:
            return str(int(value))
        return str(np.float32(value)) + "f" if single else repr(value)

    numbers = rounded(values) if single else np.asarray(values, float)
    return [literal(value) for value in numbers.ravel().tolist()]


def wholes(values: ArrayLike) -> list[str]:
    return [str(int(value)) for value in np.ravel(values).tolist()]


def comment(text: str) -> str:
    """For the inside of a comment: one line that cannot end it, and has no trigraph."""
    short = text if len(text) <= _WIDTH else text[:_WIDTH] + "..."
    plain = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in short)
    return _COMMENT_MARKS.sub(" ", plain)


def string(text: str) -> str:
    """A literal of the text in UTF-8."""
    data = text.encode(errors="replace")[:_LONGEST_STRING].decode(errors="ignore").encode()
    plain = set(range(32, 127)) - set(b'"\\?*')
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in data) + '"'


def identifiers(names: Sequence[str]) -> list[str]:
    """To follow a prefix. Each is different, with its place added where that takes it."""
    words = [re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_").upper() for name in names]
    words = [word[:_LONGEST_NAME].rstrip("_") or str(place) for place, word in enumerate(words)]
    taken: set[str] = set()
    natural = set(words)
    for place, word in enumerate(words):
        while word in taken or (word != words[place] and word in natural):
            word += f"_{place}"
        taken.add(word)
        words[place] = word
    return words


def index_type(count: int) -> str:
    return "unsigned short" if count <= 2**16 else "long"


def defines(values: Mapping[str, object]) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in values.items())


def array(declaration: str, items: Iterable[str]) -> str:
    """C has no empty arrays, so one without items gets a zero."""
    text = ", ".join(items) or "0"
    lines = re.findall(rf"(.{{1,{_WIDTH - 5}}}(?:,|$)) ?", text)
    return f"{declaration} = {{\n" + "".join(f"    {line}\n" for line in lines) + "};\n"


def structs(
    declaration: str, fields: Mapping[str, Sequence[str]], labels: Sequence[str] = ()
) -> str:
    """A row for each item of the longest field. A shorter field is left out of the last rows."""
    rows = []
    for place in range(max(map(len, fields.values()))):
        given = (f".{name}={items[place]}" for name, items in fields.items() if place < len(items))
        if place < len(labels):
            rows.append(f"    /* {comment(labels[place])} */")
        line = "{" + ", ".join(given) + "},"
        rows += _wrapped(line) if len(line) > _WIDTH - 4 and '"' not in line else [f"    {line}"]
    empty = f"    {{.{next(iter(fields))}=0}}"
    return f"{declaration} = {{\n" + "\n".join(rows or [empty]) + "\n};\n"


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(
        line, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 5, break_on_hyphens=False
    )
