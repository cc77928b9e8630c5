"""A design as a page for a colleague."""

from pathlib import Path

import numpy as np

from bandlq.reports.html import page
from bandlq.reports.plots.design import design_figure
from bandlq.reports.text.design import SWEEP_PICTURE, design_paragraphs, design_title, reservations
from bandlq.reports.words import digits, duration, percent
from bandlq_design.design import Design

_ROWS = 10
_UNTESTED = "It has been checked on the linear model only: test it with bandlq hil."


def write_design_report(design: Design, folder: Path) -> None:
    stable = "The sampled loop is stable, even with every command a whole period late."
    if doubts := reservations(design):
        verdict = page.verdict("doubtful", "Stable, with reservations", stable, doubts)
    else:
        verdict = page.verdict("good", "Stable and near-optimal", f"{stable} {_UNTESTED}")
    caption = "Each dot of the gain K is a sensor that an actuator hears."
    parts = [
        verdict,
        page.key_figures(_key_figures(design)),
        page.picture(design_figure(design), caption),
    ]
    if design.sweep:
        parts.append(page.picture(folder / SWEEP_PICTURE, "What each further neighbour buys."))
    parts += [page.details("The design", design_paragraphs(design)), *_tables(design)]
    page.write_report(folder, design_title(design), parts)


def _key_figures(design: Design) -> dict[str, str]:
    cost, margins = design.cost, design.margins
    gap = "unknown" if cost.gap is None else ("" if cost.exact else "≈ ") + percent(cost.gap)
    figures = {
        "Cost over optimum": gap,
        "Neighbours": f"{np.diff(design.K.indptr).max():,}",
        "Period": duration(design.period),
        "Settles to 1% in": duration(float(digits(design.settling_steps * design.period))),
    }
    if margins:
        over = dict.fromkeys(margins.open_ended, "over ")
        figures["Gain margin"] = f"{over.get('most_gain', '')}{digits(margins.most_gain)} ×"
        figures["Delay margin"] = over.get("delay_s", "") + duration(margins.delay_s)
    return figures


def _tables(design: Design) -> list[str]:
    plant, miss, u = design.plant, design.y_ss - design.setpoint, design.u_ss
    sensors, actuators = plant.sensor_names, plant.actuator_names
    low, high = design.limits.low, design.limits.high
    worst = [j for j in np.argsort(-abs(miss), kind="stable")[:_ROWS] if miss[j]]
    tightest = np.lexsort((-abs(u), np.minimum(u - low, high - u)))[: _ROWS if u.any() else 0]

    def row(names: tuple[str, ...] | None, at: int, *columns: np.ndarray) -> list[str]:
        values = (digits(each[at], 4) if np.isfinite(each[at]) else "none" for each in columns)
        return [names[at] if names else str(at), *values]

    return [
        page.table(
            "Sensors furthest from their set point",
            ["Sensor", "Set point", "Steady state", "Miss"],
            (row(sensors, j, design.setpoint, design.y_ss, miss) for j in worst),
        ),
        page.table(
            "Actuators with the least room",
            ["Actuator", "Steady input", "Low limit", "High limit"],
            (row(actuators, i, u, low, high) for i in tightest),
        ),
    ]
