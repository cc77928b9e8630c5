"""How a long computation says what it is doing."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str], None]


def silent(_message: str) -> None:
    """Report nothing."""
