"""A design as figures for a program, and as sentences for a person."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bandlq.reports.report_file import report_line
from bandlq.reports.words import digits, duration, labelled, percent
from bandlq_design.design import Design, SolverRecord
from bandlq_design.integral.gain import IntegralRecord
from bandlq_design.sampled.margins import Margins
from bandlq_design.sampled.period import SampledLoop
from bandlq_model.plant.second_order import is_second_order
from bandlq_model.problem.solver_settings import PAPERS_METHODS
from bandlq_model.wording import count, some

SWEEP_PICTURE = "sweep.png"
_POOR_GAP, _POOR_MISS = 0.1, 0.05
_THIN_MARGIN, _LAGGING = 1.3, 1.25
_REACHED = 1e-5  # of the set point


def design_figures(design: Design, folder: Path) -> dict[str, Any]:
    plant, heard = design.plant, np.diff(design.K.indptr)
    miss = abs(design.y_ss - design.setpoint)
    return {
        "design": design.id,
        "folder": str(folder),
        "states": plant.states,
        "actuators": plant.actuators,
        "sensors": plant.sensors,
        "model_notes": list(plant.notes),
        "actuator_names": plant.actuator_names,
        "sensor_names": plant.sensor_names,
        "neighbours": {"min": int(heard.min()), "mean": heard.mean(), "max": int(heard.max())},
        "solver": asdict(design.solver),
        "stable": design.stability.stable and design.sampling.stable,
        "stability": asdict(design.stability),
        "sampling": asdict(design.sampling),
        "margins": design.margins and asdict(design.margins),
        "integral": design.integral and asdict(design.integral),
        "cost": asdict(design.cost),
        "sweep": [asdict(point) for point in design.sweep],
        "setpoint_error": {"rms": float(np.sqrt(np.mean(miss**2))), "max": miss.max()},
        "actuators_at_limit": len(_at_a_limit(design)),
        "period": design.period,
        "settling_steps": design.settling_steps,
    }


def design_text(design: Design, folder: Path) -> str:
    paragraphs = design_paragraphs(design) | {"Written": str(folder)}
    if design.sweep:
        paragraphs["Sweep"] += f" See {folder / SWEEP_PICTURE}."
    return labelled(design_title(design), paragraphs | {"Report": report_line(folder)})


def design_title(design: Design) -> str:
    plant = design.plant
    return (
        f"Design {design.id}: {count(plant.states, 'state')}, "
        f"{count(plant.actuators, 'actuator')}, {count(plant.sensors, 'sensor')}"
    )


def design_paragraphs(design: Design) -> dict[str, str]:
    figures, notes = design_figures(design, Path()), design.plant.notes
    return {
        **({"Model": " ".join(notes)} if notes else {}),
        "Gain": _gain(design, figures["neighbours"]),
        "Stability": f"The loop is stable: {design.stability.evidence}. Sampled at the period "
        "it is stable too, even with every command a whole period late.",
        **({"Margins": _margins(design.margins, design.period)} if design.margins else {}),
        "Cost": _cost(design),
        **({"Sweep": _sweep(design)} if design.sweep else {}),
        "Set point": _setpoint(design, figures["setpoint_error"]),
        **({"Integral": _integral(design.integral, design.sampling)} if design.integral else {}),
        "Period": f"{duration(design.period)}. The slowest error falls to 1% in about "
        f"{count(design.settling_steps, 'step')} "
        f"({duration(design.settling_steps * design.period)}).",
    }


def reservations(design: Design) -> list[str]:
    """What should give pause, in a design that passed its checks."""
    gap, margins, doubts = design.cost.gap, design.margins, []
    if gap is None:
        doubts.append("Its cost could not be estimated.")
    elif gap > _POOR_GAP:
        doubts.append(f"It costs {percent(gap)} more than the optimum.")
    if design.solver.too_narrow:
        doubts.append("The gain was solved on too narrow a pattern.")
    if margins and (_thin_above(margins, design.period) or margins.least_gain > 1 / _THIN_MARGIN):
        doubts.append("A margin is thin.")
    size, miss = np.linalg.norm(design.setpoint), np.linalg.norm(design.y_ss - design.setpoint)
    if size and miss > _POOR_MISS * size:
        doubts.append(f"Its steady state misses the set point by {percent(float(miss / size))}.")
    if at_limit := _at_a_limit(design) if design.u_ss.any() else []:
        doubts.append(f"The steady state leaves {count(len(at_limit), 'actuator')} at a limit.")
    return doubts


def _thin_above(margins: Margins, period_s: float) -> bool:
    return min(margins.most_gain, margins.delay_s / period_s) < _THIN_MARGIN


def _gain(design: Design, heard: dict[str, Any]) -> str:
    fewest = "" if heard["min"] == heard["max"] else f"{heard['min']} to "
    text = f"Each actuator hears {fewest}{count(heard['max'], 'sensor')}."
    return " ".join([text, _solved(design.solver), *design.solver.notes])


def _solved(solver: SolverRecord) -> str:
    if solver.method == "dense":
        return "The Riccati equation was solved densely, with no band."
    if solver.method == "low-rank":
        return "The Riccati equation was solved in low-rank form, with no band."
    pattern = count(solver.hops, "hop") if solver.hops else f"the pattern of w = {solver.w}"
    text = f"Solved on {pattern if solver.edge else 'the whole graph'} "
    if solver.method == "patches":
        text += "by patches"
    else:
        text += f"in {count(solver.newton_steps, 'Newton step')}"
    if solver.method in PAPERS_METHODS:
        text += f' by method "{solver.method}", to a residual of {percent(solver.residual)}'
    if solver.too_narrow:
        return f"{text}. That is too narrow: the gain is about {percent(solver.edge)} off."
    return f"{text}."


def _margins(margins: Margins, period_s: float) -> str:
    def at_least(name: str) -> str:
        return "at least " if name in margins.open_ended else ""

    text = f"It stays stable with every gain {at_least('most_gain')}{digits(margins.most_gain)} "
    text += "times as large"
    if margins.least_gain:
        text += f" or {at_least('least_gain')}{digits(1 / margins.least_gain)} times as small"
    text += (
        f", or with commands {at_least('delay_s')}{duration(margins.delay_s)} late "
        f"({digits(margins.delay_s / period_s)} periods)."
    )
    if _thin_above(margins, period_s):
        text += " That is thin: shorten the period."
    elif margins.least_gain > 1 / _THIN_MARGIN:
        text += " That is thin: raise neighbours, or Q."
    return text


def _integral(integral: IntegralRecord, sampling: SampledLoop) -> str:
    text = f"Offsets fade with a time constant of {duration(integral.time_constant_s)}."
    slowest_s = sampling.period_s / sampling.decay
    if slowest_s > _LAGGING * integral.time_constant_s:
        text = (
            f"The integrators have a time constant of {duration(integral.time_constant_s)}, but "
            f"the loop is slower: an offset may fade with one of up to {duration(slowest_s)}."
        )
    if integral.exact:
        return text
    return (
        f"{text} The actuators cannot set every sensor apart from its neighbours, so "
        f"{integral.integrators:,} of them undo what they can, as by least squares. To leave no "
        "offset at all, give each sensor an actuator of its own."
    )


def _cost(design: Design) -> str:
    cost = design.cost
    if cost.gap is None:
        return "Not known: the runs that estimate it did not settle."

    def above(gap: float, error: float) -> str:
        if cost.exact:
            return percent(round(gap, 10))  # the rest is rounding
        return f"about {percent(gap)} (± {digits(100 * error, 1)})"

    text = f"{above(cost.gap, cost.gap_error)} above the optimum. "
    if not cost.open_loop_stable:
        text += "With no control the plant fails the stability check, and has no cost to compare. "
    elif cost.no_control_gap is not None:
        text += f"No control is {above(cost.no_control_gap, cost.no_control_gap_error)} above it. "
    text += "Exact." if cost.exact else "Estimated from runs from random states."
    if cost.gap > max(cost.no_control_gap or np.inf, _POOR_GAP) and is_second_order(design.plant):
        text += (
            " This sums over unit initial states, which on a structure hold far more energy in the "
            "fastest modes. The gain is fitted for modes of like energy, so judge it by a run."
        )
    elif cost.gap > _POOR_GAP:
        text += " That is far from optimal"
        if np.diff(design.K.indptr).min() == design.plant.sensors:
            text += ", though every actuator hears every sensor: no static gain was found that "
            text += "comes near the state gain. Add sensors, best on the actuators."
        else:
            text += ": raise neighbours, or add sensors, best on the actuators."
    return text[0].upper() + text[1:]


def _sweep(design: Design) -> str:
    gaps = (
        f"{point.neighbours}: {'none' if point.gap is None else percent(point.gap)}"
        for point in design.sweep
    )
    return f"The gap by neighbours is {', '.join(gaps)}."


def _at_a_limit(design: Design) -> list[int]:
    room = np.minimum(design.u_ss - design.limits.low, design.limits.high - design.u_ss)
    return np.flatnonzero(room <= 1e-4 * abs(design.u_ss).max()).tolist()


def _setpoint(design: Design, miss: dict[str, float]) -> str:
    size = float(np.sqrt(np.mean(design.setpoint**2)))
    if not size and not miss["max"]:
        return "It is zero, so the loop holds the plant at rest."
    share = f" ({percent(miss['rms'] / size)} of it)" if size else ""
    actuators, sensors = design.plant.actuator_names, design.plant.sensor_names
    worst = f', "{sensors[abs(design.y_ss - design.setpoint).argmax()]}"' if sensors else ""
    at_limit = _at_a_limit(design)
    which = ": " + some((f'"{actuators[at]}"' for at in at_limit), 6) if actuators else ""
    verdict = (
        "The steady state reaches it."
        if miss["max"] <= _REACHED * size
        else f"The nearest steady state misses it by {digits(miss['rms'])} rms{share}, and by "
        f"{digits(miss['max'])} at the worst sensor{worst}."
    )
    return (
        f"{verdict} It takes inputs from "
        f"{digits(design.u_ss.min(), 3)} to {digits(design.u_ss.max(), 3)}"
        + (f" ({len(at_limit):,} at a limit{which})" if at_limit else "")
        + f", and puts the states, sensed or not, between {digits(design.x_ss.min(), 3)} and "
        f"{digits(design.x_ss.max(), 3)}."
    )
