"""Put another plant in the place of a design's model, with a load and a start that fit it."""

import numpy as np

from bandlq_design.design import Design
from bandlq_model.arrays import Floats
from bandlq_model.errors import InputError
from bandlq_model.plant.load import REST, as_load, rest_state
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import is_second_order
from bandlq_model.problem.problem import Problem

_ROUNDING = 1e-9


def in_place_of(
    design: Design, other: Plant | Problem | Design, with_start: bool = True
) -> Problem | Design:
    """A problem or a design has its own load and start. A bare plant takes those of `design`."""
    plant = same_channels(design, other)
    if not isinstance(other, Plant):
        return other
    ambient, rest = _ambient_load(design, plant), design.load
    if rest is not None and design.ambient_load is not None:
        rest = rest - design.ambient_load
        rest = rest if abs(rest).max() > _ROUNDING * abs(design.ambient_load).max() else None
    load = ambient
    if rest is not None and rest.any():
        load = _carried(rest, design.plant, plant, "load") + (0 if ambient is None else ambient)
    initial = _start(design, plant) if with_start else None
    return Problem(plant, load=load, initial=initial, ambient_load=ambient)


def same_channels(design: Design, other: Plant | Problem | Design) -> Plant:
    """Its plant, if the design's law can be wired to that."""
    plant = other.plant if isinstance(other, Problem | Design) else other
    if not isinstance(plant, Plant):
        raise InputError(
            f"plant must be a Plant, a Problem or a Design, not a {type(other).__name__}."
        )
    for noun in ("actuator", "sensor"):
        count, wanted = (getattr(each, f"{noun}s") for each in (plant, design.plant))
        if count != wanted:
            raise InputError(f"The design has {wanted} {noun}s, but this plant has {count}.")
        for label in ("name", "unit"):
            ours, theirs = (getattr(each, f"{noun}_{label}s") for each in (design.plant, plant))
            for number, (our, their) in enumerate(zip(ours or (), theirs or (), strict=False)):
                if our and their and our != their:
                    raise InputError(
                        f"The {noun} {number} has the {label} {our!r} in the design, but {their!r} "
                        "in this plant. Both need the same channels, in the same order."
                    )
    return plant


def _ambient_load(design: Design, plant: Plant) -> Floats | None:
    """Surroundings of one temperature give any body the load that holds it at that temperature."""
    if design.ambient_load is None:
        return None
    level = _level(design.plant, rest_state(design.plant, design.ambient_load))
    if level is None:
        return _carried(design.ambient_load, design.plant, plant, "ambient load")
    return as_load(plant, -level * plant.body.A.sum(axis=1))


def _start(design: Design, plant: Plant) -> Floats | float | str | None:
    model, start = design.plant, design.initial
    if start is None or not start.any():
        return None
    if (level := _level(model, start)) is not None and not is_second_order(plant):
        return start if np.array_equal(_layout(model), _layout(plant)) else level
    if (rest := rest_state(model, design.load)) is not None and _near(start, rest):
        return REST
    return _carried(start, model, plant, "start")


def _carried(values: Floats, model: Plant, plant: Plant, what: str) -> Floats:
    """A value for each state, which must mean the same in both."""
    if not np.array_equal(_layout(model), _layout(plant)):
        raise InputError(
            f"The design's {what} has a value for each of its {model.states:,} states, and this "
            f"plant has {plant.states:,} other ones. Give a Problem, which has a load and a start "
            "of its own: plant=load_problem(path), or plant=Problem(plant, load=…, initial=…)."
        )
    return values


def _layout(plant: Plant) -> Floats:
    """The number of the body's states, and then the channels whose lags have the others."""
    lags = np.append(plant.lags.actuators_s, plant.lags.sensors_s) if plant.lags else ()
    return np.append(float(plant.body.states), np.flatnonzero(lags))


def _level(plant: Plant, x: Floats | None) -> float | None:
    """The value that every node has, if they all have the same."""
    if x is None or not _near(x[: plant.body.states], x[:1]):
        return None
    return float(x[0])


def _near(x: Floats, other: Floats) -> bool:
    return bool(abs(x - other).max() <= _ROUNDING * abs(x).max())
