"""Numbers as a spreadsheet shows them, with a decimal point or comma and grouped thousands."""

import math
import re
from collections.abc import Iterable

from bandlq_model.errors import InputError

_OTHER = {".": ",", ",": "."}
_SPELLING = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " ", "∞": "inf"})


def as_float(text: str, mark: str) -> float | None:
    """The number that `text` is if `mark` is the decimal mark, or None.

    >>> as_float("−1.234,5", ","), as_float("1 234.5", "."), as_float("1,5", ".")
    (-1234.5, 1234.5, None)
    """
    text = text.translate(_SPELLING).strip()
    if re.fullmatch(r"[+-]?inf(?:inity)?", text, re.IGNORECASE):
        return -math.inf if text.startswith("-") else math.inf
    whole = rf"(?:[1-9]\d{{0,2}}(?:[ {_OTHER[mark]}]\d{{3}})+|\d+)"
    form = rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    if not re.fullmatch(form, text, re.ASCII):
        return None
    return float(re.sub(f"[ {_OTHER[mark]}]", "", text).replace(mark, "."))


def decimal_mark(cells: Iterable[tuple[str, str]], delimiter: str) -> str:
    """The mark that a table's (place, text) cells use. 1,234 alone could be either."""
    evidence: dict[str, tuple[str, str]] = {}
    unsure = None
    for where, text in cells:
        if "," not in text and "." not in text:
            continue
        marks = [mark for mark in _OTHER if as_float(text, mark) is not None]
        if len(marks) == 1:
            evidence.setdefault(marks[0], (where, text))
        elif marks and ("," in text or delimiter != ","):
            unsure = unsure or (where, text)
    if len(evidence) == 2:
        (first, one), (second, other) = evidence.values()
        raise InputError(
            f"{second} has {other}, but {first.lower()} has {one}. Use one decimal mark throughout."
        )
    if unsure and not evidence:
        raise InputError(
            f"{unsure[0]} has {unsure[1]}, which could have a decimal mark or grouped thousands. "
            'Set decimal = "." or decimal = ",".'
        )
    return next(iter(evidence), ".")
