"""Sensors and actuators by the user's own names, where the plant has any."""

from collections.abc import Iterable

from bandlq_model.errors import InputError, nearest
from bandlq_model.plant.plant import Plant

_MOST_LISTED = 4


class Names:
    def __init__(self, plant: Plant, noun: str) -> None:
        self.noun = noun
        self.count: int = getattr(plant, f"{noun}s")
        self.given: tuple[str, ...] = getattr(plant, f"{noun}_names") or ()

    def number(self, which: object) -> int:
        """From a name, or from a number that is checked."""
        if type(which) is int:
            if not 0 <= which < self.count:
                raise InputError(
                    f"There is no {self.noun} {which}: they are 0 to {self.count - 1}."
                )
            return which
        if not isinstance(which, str):
            raise InputError(f"Give each {self.noun} by number or by name, not as {which!r}.")
        if which in self.given:
            return self.given.index(which)
        hint = "They have no names: give numbers, without quotes."
        if self.given:
            hint = f"Did you mean {nearest(which, self.given)!r}?"
        raise InputError(f"There is no {self.noun} {which!r}. {hint}")

    def key(self, text: str) -> int:
        """From a TOML key, which is text even where it is a number."""
        return self.number(int(text) if text.isdecimal() and text not in self.given else text)

    def name(self, number: int) -> str:
        return self.given[number] if self.given else str(number)

    def words(self, numbers: Iterable[int] | None) -> str:
        """Such as "sensors 'inlet' and 'outlet'". None means all."""
        if numbers is None:
            return f"every {self.noun}"
        each = [repr(self.given[n]) if self.given else str(n) for n in numbers]
        if len(each) > _MOST_LISTED:
            each[_MOST_LISTED - 1 :] = [f"{len(each) - _MOST_LISTED + 1} more"]
        return f"{self.noun}{'s' * (len(each) > 1)} {listed(each)}"


def listed(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last
