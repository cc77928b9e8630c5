"""The units that bandlq converts, as people spell them."""

import re
import unicodedata

METRES = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "µm": 1e-6, "in": 0.0254, "ft": 0.3048}
SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}
WATTS = {"W": 1.0, "kW": 1e3, "mW": 1e-3, "BTU/h": 0.29307107}
CELSIUS, KELVIN, FAHRENHEIT = TEMPERATURES = "°C", "K", "°F"
ZERO_CELSIUS = 273.15  # K

_SPELLINGS = {
    "m": "m metre meter",
    "cm": "cm centimetre centimeter",
    "mm": "mm millimetre millimeter",
    "µm": "μm um micron micrometre micrometer",
    "in": "in inch inches \" ” ′′ ''",
    "ft": "ft foot feet",
    "s": "s sec second",
    "ms": "ms msec millisecond",
    "min": "min minute",
    "h": "h hr hour",
    "W": "w watt",
    "kW": "kw kilowatt",
    "mW": "mw milliwatt",
    "BTU/h": "btu/h btu/hr",
    CELSIUS: "c °c oc degc degreec degreesc celsius degreescelsius",
    KELVIN: "k °k degk kelvin",
    FAHRENHEIT: "f °f of degf degreef degreesf fahrenheit degreesfahrenheit",
}
_UNITS = {each: unit for unit, spellings in _SPELLINGS.items() for each in spellings.split()}


def usual_spelling(unit: str) -> str:
    """Such as "°C" for "deg C". A unit that is not known stays as it is, and so does "MW".

    >>> [usual_spelling(unit) for unit in ("KW", "℉", "Inches", "secs", "lbf")]
    ['kW', '°F', 'in', 's', 'lbf']
    """
    bare = unicodedata.normalize("NFKC", unit.replace("˚", "°")).casefold()
    bare = re.sub(r"[\s.]", "", bare)
    singular = bare.removesuffix("s") if len(bare) > 2 else bare
    return unit if unit == "MW" else _UNITS.get(bare, _UNITS.get(singular, unit))


def is_known(unit: str) -> bool:
    return usual_spelling(unit) in _SPELLINGS


def converted_temperature(value: float, unit: str, to: str) -> float:
    """`to` is Celsius or kelvin."""
    if unit == to:
        return value
    celsius = {CELSIUS: value, KELVIN: value - ZERO_CELSIUS, FAHRENHEIT: (value - 32) / 1.8}[unit]
    return round(celsius + ZERO_CELSIUS * (to == KELVIN), 10)
