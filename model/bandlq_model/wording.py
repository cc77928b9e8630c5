"""Counts and lists in words."""

from collections.abc import Iterable


def count(number: int, noun: str, plural: str = "") -> str:
    """Such as "1 node" or "1,200 nodes"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(words: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def some(items: Iterable[object], most: int = 12) -> str:
    """Such as "a, b, c", or "a, b and 40 more" if there are more than `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
