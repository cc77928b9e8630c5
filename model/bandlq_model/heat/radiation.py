"""Radiation to the surroundings, as a part of a boundary's film coefficient.

ε σ (T⁴ − Tₐ⁴) is h (T − Tₐ) with h = ε σ (T² + Tₐ²) (T + Tₐ). With T taken at the set point, the
loss is exact both there and at rest. The tangent would have a plate warm itself with no power.
"""

from dataclasses import replace

from scipy.constants import Stefan_Boltzmann

from bandlq_model.errors import InputError
from bandlq_model.heat.materials import Boundary
from bandlq_model.notes import Notes
from bandlq_model.units import KELVIN, converted_temperature


def with_radiation(
    name: str, boundary: Boundary, setpoint: float | None, unit: str, notes: Notes
) -> Boundary:
    if not boundary.emissivity:
        return boundary
    at = setpoint if boundary.linearise_at is None else boundary.linearise_at
    if at is None:
        raise InputError(
            "Radiation is linearised at the set point, and there is none. Give one, or set "
            "linearise_at to the surface's temperature."
        )
    T, Ta = (converted_temperature(each, unit, KELVIN) for each in (at, boundary.ambient))
    if not (0 < T < 1e5 and 0 < Ta < 1e5):
        raise InputError(
            f"Radiation needs true temperatures, not {at:g} {unit} in surroundings at "
            f"{boundary.ambient:g} {unit}. Give ambient and the set point in °C."
        )
    h = boundary.emissivity * Stefan_Boltzmann * (T**2 + Ta**2) * (T + Ta)
    notes.append(
        f'Radiation from "{name}" is linearised at {at:.4g} {unit}, where it adds {h:.3g} W/(m² K) '
        "to h. The loss is exact there and at rest, too high between, and too low beyond."
    )
    return replace(boundary, h=boundary.h + h)
