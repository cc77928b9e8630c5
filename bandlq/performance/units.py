"""The units that mean something to the figures. Any other is only shown."""

TEMPERATURES = ("°C", "K")
WATTS = {"mW": 1e-3, "W": 1.0, "kW": 1e3, "MW": 1e6}


def difference_unit(unit: str) -> str:
    """The unit of a difference of two such values."""
    return "K" if unit == "°C" else unit
