"""A design's sensors and actuators, as a site file names them."""

from collections.abc import Iterable

from bandlq_controller.config.channels import Channels, first_of
from bandlq_deploy.fleet.cut import plant_names
from bandlq_design.design import Design

_MOST_LISTED = 8


def channels_of(design: Design) -> tuple[Channels, Channels]:
    """The actuators, and the sensors."""
    actuator_names, sensor_names = plant_names(design)
    return (
        Channels("actuator", design.plant.actuators, actuator_names),
        Channels("sensor", design.plant.sensors, sensor_names),
    )


def as_subject(channels: Channels, numbers: Iterable[int]) -> str:
    """Such as "The sensors 'inlet', 'outlet' are"."""
    labels = [repr(channels.written(number)) for number in numbers]
    if len(labels) == 1:
        return f"The {channels.noun} {labels[0]} is"
    return f"The {channels.noun}s {first_of(labels[:_MOST_LISTED], len(labels))} are"
