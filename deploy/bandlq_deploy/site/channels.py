"""A design's sensors or actuators, as a site file names them."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from bandlq_controller.errors import ConfigError
from bandlq_deploy.fleet.cut import plant_names
from bandlq_design.design import Design

_MOST_LISTED = 8


@dataclass(frozen=True)
class Channels:
    noun: str
    count: int
    names: tuple[str, ...]  # empty if the plant has none

    @cached_property
    def _numbers(self) -> dict[str, int | None]:
        """None for a name that several have."""
        numbers: dict[str, int | None] = {}
        for number, name in enumerate(self.names):
            numbers[name] = None if name in numbers else number
        return numbers

    def number(self, which: object) -> int:
        """Text is always a name, even if it is all digits."""
        if type(which) is int:
            if not 0 <= which < self.count:
                raise ConfigError(
                    f"There is no {self.noun} {which}: they are 0 to {self.count - 1}."
                )
            return which
        if type(which) is not str:
            raise ConfigError(f"Give each {self.noun} by name or by number, not as {which!r}.")
        if which not in self._numbers:
            guesses = get_close_matches(which, self.names, n=1, cutoff=0)
            hint = "They have no names, so give numbers, without quotes."
            hint = f"Did you mean {guesses[0]!r}?" if guesses else hint
            raise ConfigError(f"There is no {self.noun} {which!r}. {hint}")
        if (number := self._numbers[which]) is None:
            raise ConfigError(f"Several {self.noun}s are named {which!r}. Give the number.")
        return number

    def of_key(self, key: str) -> int:
        """A TOML key is text even where it is a number."""
        numeric = key.isascii() and key.isdecimal() and len(key) < 10 and key not in self._numbers
        return self.number(int(key) if numeric else key)

    def written(self, number: int) -> str | int:
        """What `number` reads back."""
        name = self.names[number] if self.names else ""
        return name if self._numbers.get(name) == number else number

    def words(self, numbers: Iterable[int]) -> str:
        """Such as "The sensors 'inlet', 'outlet' are"."""
        labels = [repr(self.written(int(number))) for number in numbers]
        if len(labels) == 1:
            return f"The {self.noun} {labels[0]} is"
        more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
        return f"The {self.noun}s {', '.join(labels[:_MOST_LISTED])}{more} are"


def channels_of(design: Design) -> tuple[Channels, Channels]:
    """The actuators, and the sensors."""
    actuator_names, sensor_names = plant_names(design)
    return (
        Channels("actuator", design.plant.actuators, actuator_names),
        Channels("sensor", design.plant.sensors, sensor_names),
    )
