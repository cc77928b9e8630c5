"""What a process engineer asks of a design: the power, the time to warm up, and the spread."""

from dataclasses import asdict
from typing import Any

import numpy as np

from bandlq.performance.channels import actuators_of, is_thermal, takes_power
from bandlq.performance.effort import limit_ahead, shares_of_limit
from bandlq.performance.nominal import start_of
from bandlq.performance.spread import Body, sensor_spread
from bandlq.performance.warm_up import warm_up
from bandlq.reports.text import performance as phrases
from bandlq.reports.text.performance import Figures, value_of
from bandlq.reports.words import amount, columns, common_unit, digits, duration, elapsed, percent
from bandlq_design.design import Design
from bandlq_model.arrays import Floats
from bandlq_model.plant.second_order import node_count
from bandlq_model.wording import count

_MOST_NAMED = 36
_RUN_IT = "With enough --steps, bandlq hil shows the whole move."


def process_figures(design: Design) -> dict[str, Any]:
    plant, u = design.plant, steady_inputs(design)
    shares, tightest = shares_of_limit(u, design.limits), None
    if not np.isnan(shares).all():
        at = int(np.nanargmax(shares))
        tightest = asdict(actuators_of(plant).worst(at, u[at], plant.actuator_units[at]))
        tightest |= {"limit": limit_ahead(u, design.limits)[at], "share": shares[at]}
    low, high = (
        [value if np.isfinite(value) else None for value in side.tolist()]
        for side in (design.limits.low, design.limits.high)
    )
    return {
        "inputs": {"steady": design.u_ss.tolist(), "low": low, "high": high, "tightest": tightest},
        "warm_up": _warm_up_figures(design),
        "spread": {
            "body": asdict(Body(plant).spread(design.x_ss)),
            "sensors": asdict(sensor_spread(plant, design.y_ss, design.setpoint)),
        },
    }


def process_paragraphs(design: Design) -> dict[str, list[str]]:
    """Each paragraph is a sentence or more, and then perhaps the lines of a table."""
    if stays_at_rest(design):
        return {}
    figures = process_figures(design)
    return {
        input_label(design): [_inputs(design, figures["inputs"]["tightest"]), *_zones(design)],
        move_label(design): [_warm_up(design, figures["warm_up"])],
        **({"Spread": [_spread(design, figures)]} if node_count(design.plant) > 1 else {}),
    }


def process_doubts(design: Design) -> list[str]:
    if stays_at_rest(design) or (found := warm_up(design)) is None:
        return []
    if found.ending == "diverged":
        return ["From its start the plant escapes, since the limits cannot hold it."]
    if found.move.large_overshoot:
        return [f"It overshoots by {phrases.overshoot_words(asdict(found.move))}."]
    return []


def stays_at_rest(design: Design) -> bool:
    return not any(
        each.any() for each in (design.x_ss, design.u_ss, design.setpoint, start_of(design))
    )


def input_label(design: Design) -> str:
    return "Power" if takes_power(design.plant) else "Inputs"


def move_label(design: Design) -> str:
    way = design.setpoint - design.plant.C @ start_of(design)
    if not is_thermal(design.plant) or not way.any():
        return "Response"
    return "Warm-up" if way[abs(way).argmax()] > 0 else "Cool-down"


def steady_inputs(design: Design) -> Floats:
    """u_ss, without the solver's rounding where it is zero."""
    u = design.u_ss
    return np.where(abs(u) > 1e-7 * abs(u).max(), u, 0.0) if _one_unit(design) else u


def _one_unit(design: Design) -> bool:
    return len({*design.plant.actuator_units}) == 1


def _warm_up_figures(design: Design) -> Figures | None:
    if stays_at_rest(design) or (found := warm_up(design)) is None:
        return None
    return asdict(found.move) | {
        "start": [found.y[0].min(), found.y[0].max()],
        "ending": found.ending,
        "step_s": found.step_s,
        "at_limits_s": found.at_limits_s,
        "body_spread": asdict(found.body_spread),
    }


def _inputs(design: Design, tightest: Figures | None) -> str:
    plant, u = design.plant, steady_inputs(design)
    unit, several = common_unit(plant.actuator_units), plant.actuators > 1
    if not u.any():
        return "The steady state takes none."
    text = "Holding the steady state takes "
    if not several:
        text += amount(u[0], unit)
    elif _one_unit(design):
        each = "zone" if is_thermal(plant) else "actuator"
        text += f"{amount(u.sum(), unit)} in all, and " * takes_power(plant)
        low, high = digits(u.min(), 3), digits(u.max(), 3)
        text += f"{f'{low} to ' * (low != high)}{amount(u.max(), unit)} for each {each}"
    else:
        text += f"{count(plant.actuators, 'input')} in different units"
    if not tightest:
        return f"{text}, with no limit set."
    limit = f"{percent(tightest['share'])} of its limit of "
    limit += amount(tightest["limit"], tightest["unit"])
    if not several:
        return f"{text}, which is {limit}."
    return f"{text}. The tightest is {tightest['name']}, at {limit}."


def _zones(design: Design) -> list[str]:
    u, actuators = steady_inputs(design), actuators_of(design.plant)
    if not (1 < u.size <= _MOST_NAMED and u.any()):
        return []
    limits = limit_ahead(u, design.limits)
    return columns(
        (
            actuators.names[at] if actuators.names else f"#{at}",
            f"{digits(u[at], 3)} of {amount(limits[at], unit)}"
            if np.isfinite(limits[at])
            else amount(u[at], unit) + ", no limit" * bool(np.isfinite(limits).any()),
        )
        for at, unit in enumerate(actuators.units)
    )


def _warm_up(design: Design, move: Figures | None) -> str:
    if move is None:
        return f"Not predicted, since that would take long for a plant of this size. {_RUN_IT}"
    start, span = phrases.start_words(move, design.plant), elapsed(move["duration_s"])
    if move["ending"] == "diverged":
        return f"From {start} the plant escapes within {span}, since the limits cannot hold it."
    within, over = f"within {phrases.band_words(move)} of the {move['against']}", move["overshoot"]
    reached, settled = move["reached"], move["ending"] == "settled" and move["settled"]
    if not move["size"]:
        most = move["largest_error"]
        parts = [f"The readings start at the {move['against']}"]
        parts[0] += f", and stray by up to {value_of(most)}." if most["value"] else ", and stay."
        if settled and settled["value"]:
            parts.append(f"They stay {within} after {elapsed(settled['value'])}.")
    elif not reached:
        error = move["final_error"]
        parts = [
            f"From {start}, it takes over {span} to come {within}: {error['name']} is then still "
            f"{value_of(error)} off."
        ]
    else:
        parts = [f"From {start}, every reading comes {within} in {elapsed(reached['value'])}"]
        if settled and settled["value"] > reached["value"]:
            parts[0] += f", and stays there after {elapsed(settled['value'])}"
        elif settled:
            parts[0] += ", and stays there"
        parts[0] += "."
    if over and over["value"]:
        parts.append(
            f"It overshoots by {'' if settled else 'at least '}{phrases.overshoot_words(move)}."
        )
    elif over and settled:
        parts.append("It does not overshoot.")
    if quickest := move["at_limits_s"]:
        flat_out = "With every input at its limit, all would get there in"
        if takes_power(design.plant) and move_label(design) == "Warm-up":
            flat_out = "Full power would get there in"
        parts.append(f"{flat_out} {elapsed(quickest)}.")
    if move["against"] != "set point":
        parts.append(phrases.OUT_OF_REACH)
    if move["step_s"] > design.period:
        parts.append(f"This was simulated in steps of {duration(move['step_s'])}.")
    if not settled:
        parts.append(f"The prediction was cut short after {span}, before it settled. {_RUN_IT}")
    return " ".join(parts)


def _spread(design: Design, figures: Figures) -> str:
    plant, body, sensors = design.plant, figures["spread"]["body"], figures["spread"]["sensors"]
    text = f"Over {phrases.body_noun(plant)}, {value_of(body)} in the steady state"
    if body["value"]:
        text += f", {phrases.range_words(body, plant.state_unit, 'near')}"
    move = figures["warm_up"]
    if move and move["ending"] != "diverged" and move["body_spread"]["value"] > 1.1 * body["value"]:
        text += f", and up to {value_of(move['body_spread'])} on the way there"
    if plant.sensors > 1:
        about = ", about their set points" if np.ptp(design.setpoint) else ""
        beside = max(body["value"], abs(design.y_ss - plant.C @ start_of(design)).max() / 10)
        text += f". At the sensors{about}, {phrases.rounded(sensors, beside)}"
    return f"{text}."
