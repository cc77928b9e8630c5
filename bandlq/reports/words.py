"""Numbers as a person would say them."""

import textwrap
from collections.abc import Iterable, Mapping

import numpy as np


def digits(value: float, significant: int = 2) -> str:
    """`value` rounded, without an exponent unless it is very large or small."""
    if value and not 1e-5 <= abs(value) < 1e7:
        return f"{value:.{significant - 1}e}"
    return np.format_float_positional(value + 0.0, significant, fractional=False, trim="-")


def amount(value: float, unit: str, significant: int = 3) -> str:
    """Such as "21.3 W", or the number alone if the unit is not known."""
    return f"{digits(value, significant)} {unit}".rstrip()


def difference_unit(unit: str) -> str:
    """The unit of a difference of two such values."""
    return "K" if unit == "°C" else unit


def common_unit(units: Iterable[str]) -> str:
    """The unit that all have, or "" if they differ."""
    distinct = set(units)
    return distinct.pop() if len(distinct) == 1 else ""


def percent(share: float) -> str:
    return f"{digits(100 * share)}%"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{digits(seconds / size, 3)} {unit}"
    return f"{digits(seconds / 1e-6, 3)} µs"


def labelled(title: str, paragraphs: Mapping[str, str]) -> str:
    """A title, then each paragraph beside its label."""
    lines = [
        textwrap.fill(
            text,
            width=92,
            initial_indent=f"  {label:<11}",
            subsequent_indent=" " * 13,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for label, text in paragraphs.items()
    ]
    return "\n".join([title, *lines])


def alarm_text(alarm: Mapping[str, str]) -> str:
    """For an alarm of a gateway's status. A device may have put anything into its cause."""
    cause = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in alarm["cause"])
    return f"Alarm {alarm['name']} since {alarm['time']}. {cause}"
