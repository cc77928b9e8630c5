"""The units that mean something to the figures. Any other is only shown."""

from bandlq_model import units

TEMPERATURES = units.CELSIUS, units.KELVIN  # whose differences are kelvin
WATTS = units.WATTS | {"MW": 1e6}


def difference_unit(unit: str) -> str:
    """The unit of a difference of two such values."""
    return units.KELVIN if unit == units.CELSIUS else unit
