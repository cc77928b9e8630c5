"""A design as a page for a colleague."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bandlq.performance.channels import actuators_of, sensors_of, takes_power
from bandlq.performance.effort import shares_of_limit
from bandlq.performance.rival.comparison import comparison
from bandlq.performance.units import difference_unit
from bandlq.performance.warm_up import warm_up
from bandlq.reports.html import page
from bandlq.reports.plots import design as plots
from bandlq.reports.text import performance as phrases
from bandlq.reports.text import process, rival
from bandlq.reports.text.cost import gap_words
from bandlq.reports.text.design import (
    SWEEP_PICTURE,
    design_paragraphs,
    design_title,
    misses,
    reservations,
    sensors_heard,
)
from bandlq.reports.words import (
    amount,
    common_unit,
    digits,
    duration,
    elapsed,
    levels,
    percent,
)
from bandlq_design.design import Design
from bandlq_model.arrays import Floats

_MOST_ROWS, _MOST_MISSES = 2000, 20
_UNTESTED = "It has been checked on the linear model only: test it with bandlq hil."


def write_design_report(design: Design, folder: Path) -> None:
    stable = "The sampled loop is stable, even with every command a whole period late."
    if doubts := reservations(design):
        verdict = page.verdict("doubtful", "Stable, with reservations", stable, doubts)
    else:
        verdict = page.verdict("good", "Stable and near-optimal", f"{stable} {_UNTESTED}")
    gain = "the observer's gain on the readings" if design.observer else "the gain K"
    caption = f"Each dot of {gain} is a sensor that an actuator hears."
    parts = [
        verdict,
        *_process(design),
        *_rival(design),
        page.heading("The design"),
        page.key_figures(_key_figures(design)),
        page.details("", design_paragraphs(design)),
        page.picture(plots.gain_figure(design), caption),
    ]
    if design.sweep:
        parts.append(page.picture(folder / SWEEP_PICTURE, "What each further neighbour buys."))
    page.write_report(folder, design_title(design), parts)


def _process(design: Design) -> Iterator[str]:
    """Nothing, for a plant that starts at rest and is held there."""
    if process.stays_at_rest(design):
        return
    figures = process.process_figures(design)
    yield page.key_figures(_process_figures(design, figures))
    yield page.details(
        "", {key: text[0] for key, text in process.process_paragraphs(design).items()}
    )
    if design.x_ss.any() or design.u_ss.any():
        caption = "The steady state, and the inputs that hold it."
        yield page.picture(plots.steady_figure(design), caption)
    if found := warm_up(design):
        start = phrases.start_words(figures["warm_up"], design.plant)
        caption = f"Predicted from {start}, by the design's own law with its limits."
        yield page.picture(plots.start_figure(design, found), caption)
    yield _inputs_table(design)
    if (miss := misses(design)).any():
        yield _misses_table(design, miss)
        yield page.picture(
            plots.misses_figure(design, miss), "The steady state less the set point."
        )


def _rival(design: Design) -> Iterator[str]:
    if isinstance(found := comparison(design), str):
        yield page.details("", {rival.LABEL: found})
        return
    header, *rows = rival.rival_table(design, found, with_tunings=True)
    yield page.table("Against a PI loop for each zone", header, rows)
    verdict, trials = rival.verdict(design, found), rival.trials(design, found)
    yield page.details("", {"Verdict": verdict, "Trials": trials})
    caption = "The law and the PI loops in the same trials."
    yield page.picture(plots.rival_figure(design, found), caption)


def _process_figures(design: Design, figures: dict[str, Any]) -> dict[str, tuple[str, str]]:
    plant, u, cards = design.plant, process.steady_inputs(design), {}
    if takes_power(plant) and (unit := common_unit(plant.actuator_units)):
        cards["Steady power"] = amount(u.sum(), unit), "in all"
    if tightest := figures["inputs"]["tightest"]:
        of = f"{digits(tightest['value'], 3)} of {amount(tightest['limit'], tightest['unit'])}"
        cards["Nearest a limit"] = percent(tightest["share"]), f"{tightest['name']}, {of}"
    if (move := figures["warm_up"]) and move["size"] and move["ending"] != "diverged":
        whole = move["ending"] == "settled"
        for label, figure, verb in (
            (process.move_label(design), move["reached"], "to come"),
            ("Settled after", whole and move["settled"], "to stay"),
        ):
            time = elapsed(figure["value"]) if figure else f"over {elapsed(move['duration_s'])}"
            cards[label] = time, f"{verb} {phrases.within_words(move)}"
        over = move["overshoot"]
        if over and (whole or over["value"]):
            value = ("" if whole else "≥ ") + phrases.value_of(over)
            cards["Overshoot"] = (value, f"at {over['name']}") if over["value"] else ("none", "")
    cards["Spread"] = (
        phrases.value_of(figures["spread"]["body"]),
        f"over {phrases.body_noun(plant)}",
    )
    return cards


def _key_figures(design: Design) -> dict[str, str]:
    cost, margins = design.cost, design.margins
    gap = "unknown" if cost.gap is None else ("" if cost.exact else "≈ ") + percent(cost.gap)
    figures = {}
    if cost.gap_to_best is not None:
        about = "" if cost.gap_to_best_exact or cost.gap_to_best < 1e-4 else "≈ "
        figures["Cost over the best"] = about + gap_words(cost.gap_to_best)
    if design.observer:
        figures["Observer's states"] = f"{design.observer.states:,}"
    else:
        figures["Cost over optimum"] = gap
    figures |= {
        "Neighbours": f"{sensors_heard(design)['max']:,}",
        "Period": duration(design.period),
        "Fades to 1% in": elapsed(design.settling_steps * design.period),
    }
    if margins:
        over = dict.fromkeys(margins.open_ended, "over ")
        figures["Gain margin"] = f"{over.get('most_gain', '')}{digits(margins.most_gain)} ×"
        figures["Delay margin"] = over.get("delay_s", "") + duration(margins.delay_s)
    return figures


def _inputs_table(design: Design) -> str:
    """Every actuator in the user's order, or the tightest if they are very many."""
    u, actuators, limits = process.steady_inputs(design), actuators_of(design.plant), design.limits
    shares, shown = shares_of_limit(u, limits), np.arange(u.size if u.any() else 0)
    title = f"{process.input_label(design)} of each actuator"
    if shown.size > _MOST_ROWS:
        shown = np.lexsort((-abs(u), -np.nan_to_num(shares)))[:_MOST_ROWS]
        title = f"The {_MOST_ROWS:,} actuators with the least room"

    def row(at: int) -> list[str]:
        values, unit = (u[at], limits.low[at], limits.high[at]), actuators.units[at]
        cells = (amount(value, unit, 4) if np.isfinite(value) else "none" for value in values)
        return [actuators.name(at), *cells, "" if np.isnan(shares[at]) else percent(shares[at])]

    header = ["Actuator", "Steady input", "Low limit", "High limit", "Share of its limit"]
    return page.table(title, header, map(row, shown.tolist()))


def _misses_table(design: Design, miss: Floats) -> str:
    sensors = sensors_of(design.plant)

    def row(at: int) -> list[str]:
        unit = sensors.units[at]
        both = levels(design.setpoint[at], design.y_ss[at], unit)
        return [sensors.name(at), *both, amount(miss[at], difference_unit(unit))]

    worst = [at for at in np.argsort(-abs(miss), kind="stable")[:_MOST_MISSES].tolist() if miss[at]]
    header = ["Sensor", "Set point", "Steady state", "Miss"]
    return page.table("Sensors furthest from their set point", header, map(row, worst))
