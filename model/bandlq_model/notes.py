"""What was decided while a model was read, in sentences for its user."""

import warnings
from collections.abc import Iterable
from typing import TypeAlias

from bandlq_model.errors import InputWarning

Notes: TypeAlias = list[str]


class Doubt(str):
    """A note about something that may be wrong."""


def about(subject: str, notes: Iterable[str]) -> Notes:
    """The notes with `subject` in front. A doubt stays one."""
    return [type(note)(f"{subject}: {note}") for note in notes]


def warn_of_doubts(notes: Iterable[str]) -> None:
    """Warn at the line that called the caller."""
    for note in notes:
        if isinstance(note, Doubt):
            warnings.warn(note, InputWarning, stacklevel=3)
