"""A plant's sensors and actuators, as faults files and verdicts name them."""

from collections.abc import Iterable

from bandlq_controller.config.channels import Channels
from bandlq_model.plant.plant import Plant
from bandlq_model.wording import listed

_MOST_LISTED = 4


def plant_channels(plant: Plant, noun: str) -> Channels:
    """`noun` is "sensor" or "actuator"."""
    return Channels(noun, getattr(plant, f"{noun}s"), getattr(plant, f"{noun}_names") or ())


def in_words(plant: Plant, noun: str, numbers: Iterable[int] | None) -> str:
    """Such as "sensors 'inlet' and 'outlet'". None means all."""
    if numbers is None:
        return f"every {noun}"
    each = list(map(repr, map(plant_channels(plant, noun).written, numbers)))
    if len(each) > _MOST_LISTED:
        each[_MOST_LISTED - 1 :] = [f"{len(each) - _MOST_LISTED + 1} more"]
    return f"{noun}{'s' * (len(each) > 1)} {listed(each)}"
