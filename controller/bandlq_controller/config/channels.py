"""Find a sensor or an actuator by its name or its number, as files and commands give them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

from bandlq_controller.config.schema import closest
from bandlq_controller.errors import ConfigError

_MOST_DIGITS = 20  # int() refuses a very long text


@dataclass(frozen=True)
class Channels:
    """All the sensors, or all the actuators, of a plant."""

    noun: str  # "sensor" or "actuator"
    count: int
    names: tuple[str, ...]  # empty if the plant has none

    def number(self, which: object) -> int:
        """From a number, which is checked, or from text, which is a name even if it is digits."""
        if isinstance(which, str):
            hint = "They have no names, so give numbers, without quotes."
            return self._named(which, "" if self.names else hint)
        if not isinstance(which, Integral) or isinstance(which, bool):
            raise ConfigError(f"Give each {self.noun} by name or by number, not as {which!r}.")
        if not 0 <= int(which) < self.count:
            raise ConfigError(f"There is no {self.noun} {which}: they are 0 to {self.count - 1}.")
        return int(which)

    def of_key(self, key: object) -> int:
        """For a TOML key or a command's argument, where a number is text too. A name wins."""
        if not isinstance(key, str):
            return self.number(key)
        numeric = key.isascii() and key.isdecimal() and len(key) <= _MOST_DIGITS
        if numeric and key not in self._numbers and int(key) < self.count:
            return int(key)
        return self._named(key, f"Numbers run from 0 to {self.count - 1}.")

    def written(self, number: int) -> str | int:
        """The name, or the number if no name leads back to this channel alone."""
        name = self.names[number] if self.names else ""
        return name if self._numbers.get(name) == number else int(number)

    @cached_property
    def _numbers(self) -> dict[str, int | None]:
        """None for a name that several have."""
        numbers: dict[str, int | None] = {}
        for number, name in enumerate(self.names):
            numbers[name] = None if name in numbers else number
        return numbers

    def _named(self, name: str, hint: str) -> int:
        if name not in self._numbers:
            guess = f"Did you mean {closest(name, self.names)!r}?" if self.names else ""
            sentences = f"There is no {self.noun} {name!r}.", hint, guess
            raise ConfigError(" ".join(filter(None, sentences)))
        if (number := self._numbers[name]) is None:
            raise ConfigError(f"Several {self.noun}s are named {name!r}. Give the number, from 0.")
        return number


def first_of(labels: Sequence[str], total: int) -> str:
    """Such as "'inlet', 'rim' and 40 more", for the first few of `total` channels."""
    return ", ".join(labels) + (f" and {total - len(labels)} more" if total > len(labels) else "")
