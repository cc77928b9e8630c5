"""What the figures need to know of a plant's sensors and actuators: their names and units."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bandlq.performance.units import TEMPERATURES, WATTS, difference_unit
from bandlq_model.arrays import Indices
from bandlq_model.plant.names import Names
from bandlq_model.plant.plant import Plant


@dataclass(frozen=True)
class Worst:
    """A figure of the channel that does worst by it. `index` counts from 0."""

    value: float
    unit: str
    name: str
    index: int


@dataclass(frozen=True)
class Channels:
    """All the sensors of a plant, or all its actuators."""

    noun: str
    names: Names | None
    units: Names

    def name(self, index: int) -> str:
        return self.names[index] if self.names else f"{self.noun} {index}"

    def worst(self, index: int | np.integer, value: float, unit: str | None = None) -> Worst:
        """Without `unit`, the value is a difference between two of that channel's."""
        at = int(index)
        unit = difference_unit(self.units[at]) if unit is None else unit
        return Worst(float(value), unit, self.name(at), at)

    def by_unit(self) -> dict[str, Indices]:
        """The channels of each unit, the commonest first."""
        units = np.array(self.units)
        return {
            unit: np.flatnonzero(units == unit).astype(np.int32)
            for unit, _ in Counter(self.units).most_common()
        }


def sensors_of(plant: Plant) -> Channels:
    return Channels("sensor", plant.sensor_names, plant.sensor_units)


def actuators_of(plant: Plant) -> Channels:
    return Channels("actuator", plant.actuator_names, plant.actuator_units)


def is_thermal(plant: Plant) -> bool:
    return plant.state_unit in TEMPERATURES or {*plant.sensor_units} <= {*TEMPERATURES}


def takes_power(plant: Plant) -> bool:
    """Whether every command is a power."""
    return {*plant.actuator_units} <= WATTS.keys()
