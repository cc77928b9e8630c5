"""A design as figures for a program, and as sentences for a person."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bandlq.performance.nominal import start_of
from bandlq.performance.units import TEMPERATURES, difference_unit
from bandlq.reports.report_file import report_line
from bandlq.reports.text.cost import cost_doubts, cost_paragraphs
from bandlq.reports.text.process import process_doubts, process_figures, process_paragraphs
from bandlq.reports.text.rival import noise_doubts, rival_figures, rival_paragraphs
from bandlq.reports.words import (
    amount,
    common_unit,
    digits,
    duration,
    elapsed,
    labelled,
    percent,
)
from bandlq_design.design import Design, SolverRecord
from bandlq_design.integral.gain import IntegralRecord
from bandlq_design.sampled.margins import Margins
from bandlq_design.sampled.period import SampledLoop
from bandlq_model.arrays import Floats
from bandlq_model.notes import Doubt
from bandlq_model.problem.solver_settings import PAPERS_METHODS
from bandlq_model.wording import count, some

SWEEP_PICTURE = "sweep.png"
_POOR_MISS, _POOR_K = 0.05, 1.0
_THIN_MARGIN, _LAGGING = 1.3, 1.25
_REACHED, _REACHED_K = 1e-5, 1e-3  # of the set point or the move, and at most for a temperature


def design_figures(design: Design, folder: Path) -> dict[str, Any]:
    plant = design.plant
    return {
        "design": design.id,
        "folder": str(folder),
        "states": plant.states,
        "actuators": plant.actuators,
        "sensors": plant.sensors,
        "model_notes": list(plant.notes),
        "actuator_names": plant.actuator_names,
        "sensor_names": plant.sensor_names,
        "law": design.law.kind,
        "observer_states": design.observer.states if design.observer else 0,
        "neighbours": sensors_heard(design),
        "solver": asdict(design.solver),
        "stable": design.stability.stable and design.sampling.stable,
        "stability": asdict(design.stability),
        "sampling": asdict(design.sampling),
        "margins": design.margins and asdict(design.margins),
        "integral": design.integral and asdict(design.integral),
        "cost": asdict(design.cost),
        "sweep": [asdict(point) for point in design.sweep],
        "setpoint_error": _miss(design),
        "actuators_at_limit": len(_at_a_limit(design)),
        "period": design.period,
        "settling_steps": design.settling_steps,
        "actuator_units": plant.actuator_units,
        "sensor_units": plant.sensor_units,
        "state_unit": plant.state_unit,
        "reservations": reservations(design),
        **process_figures(design),
        "comparison": rival_figures(design),
    }


def design_text(design: Design, folder: Path) -> str:
    paragraphs = design_paragraphs(design) | {"Written": str(folder)}
    if design.sweep:
        paragraphs["Sweep"] += f" See {folder / SWEEP_PICTURE}."
    checks = [labelled("", {"Check": doubt}) for doubt in reservations(design)]
    rest = labelled("", paragraphs | {"Report": report_line(folder)})
    first = labelled(design_title(design), process_paragraphs(design) | rival_paragraphs(design))
    return "".join([first, *checks, rest])


def design_title(design: Design) -> str:
    plant = design.plant
    return (
        f"Design {design.id}: {count(plant.states, 'state')}, "
        f"{count(plant.actuators, 'actuator')}, {count(plant.sensors, 'sensor')}"
    )


def design_paragraphs(design: Design) -> dict[str, str]:
    """The model, the gain and its checks."""
    notes = [note for note in design.plant.notes if not isinstance(note, Doubt)]
    return {
        **({"Model": " ".join(notes)} if notes else {}),
        "Set point": _setpoint(design),
        **cost_paragraphs(design),
        **({"Sweep": _sweep(design)} if design.sweep else {}),
        "Law" if design.observer else "Gain": _law(design),
        "Stability": _stability(design),
        **({"Margins": _margins(design, design.margins)} if design.margins else {}),
        **({"Integral": _integral(design.integral, design.sampling)} if design.integral else {}),
        "Period": f"{duration(design.period)}. The slowest error falls to 1% in about "
        f"{count(design.settling_steps, 'step')} "
        f"({elapsed(design.settling_steps * design.period)}).",
    }


def reservations(design: Design) -> list[str]:
    """What should give pause, in a design that passed its checks."""
    doubts = [*model_doubts(design), *process_doubts(design)]
    if (share := _miss_share(design)) > _POOR_MISS:
        doubts.append(f"Its steady state misses the set point by {percent(share)} of the move.")
    elif common_unit(design.plant.sensor_units) in TEMPERATURES and _miss(design)["max"] > _POOR_K:
        worst = amount(_miss(design)["max"], "K", 2)
        doubts.append(f"Its steady state misses the set point by up to {worst}.")
    if at_limit := _at_a_limit(design) if design.u_ss.any() else []:
        doubts.append(f"The steady state leaves {count(len(at_limit), 'actuator')} at a limit.")
    doubts += [*cost_doubts(design), *noise_doubts(design)]
    margins = design.margins
    if design.solver.too_narrow and not design.observer:
        doubts.append("The gain was solved on too narrow a pattern.")
    if margins and (_thin_above(margins, design.period) or margins.least_gain > 1 / _THIN_MARGIN):
        doubts.append("A margin is thin.")
    return doubts


def model_doubts(design: Design) -> list[str]:
    return [str(note) for note in design.plant.notes if isinstance(note, Doubt)]


def misses(design: Design) -> Floats:
    """y_ss − set point, and zero where that is only rounding."""
    miss = design.y_ss - design.setpoint
    least = _REACHED * max(_rms(design.setpoint), _rms(_move(design)))
    temperature = np.isin(design.plant.sensor_units, TEMPERATURES)
    return miss * (abs(miss) > np.where(temperature, min(least, _REACHED_K), least))


def sensors_heard(design: Design) -> dict[str, Any]:
    """By one actuator, under the law that runs."""
    heard = np.diff(design.law.K.indptr)
    return {"min": int(heard.min()), "mean": heard.mean(), "max": int(heard.max())}


def _move(design: Design) -> Floats:
    return design.setpoint - design.plant.C @ start_of(design)


def _miss(design: Design) -> dict[str, float]:
    miss = design.y_ss - design.setpoint
    return {"rms": _rms(miss), "max": abs(miss).max()}


def _miss_share(design: Design) -> float:
    """Of the move from the start, or zero if there is none."""
    move = _rms(_move(design))
    return _rms(misses(design)) / move if move > _REACHED * _rms(design.setpoint) else 0.0


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _thin_above(margins: Margins, period_s: float) -> bool:
    return min(margins.most_gain, margins.delay_s / period_s) < _THIN_MARGIN


def _law(design: Design) -> str:
    heard = sensors_heard(design)
    fewest = "" if heard["min"] == heard["max"] else f"{heard['min']} to "
    text = f"Each actuator hears {fewest}{count(heard['max'], 'sensor')}."
    if not (observer := design.observer):
        return " ".join([text, _solved(design.solver), *design.solver.notes])
    uses = int(np.diff(observer.F.indptr).max())
    text = (
        f"An observer: the gateways run a coarse model of the plant, with "
        f"{count(observer.states, 'state')}, and correct it by the readings. {text[:-1]}, and uses "
        f"up to {count(uses, 'state')}."
    )
    if easing_s := design.law.approach_s:
        text += f" Against overshoot, it eases into each move over about {duration(easing_s)}."
    # How far F reaches on the full mesh says nothing of this law.
    return " ".join([text, *(note for note in design.solver.notes if "not local" not in note)])


def _stability(design: Design) -> str:
    late = "even with every command a whole period late."
    if design.observer:
        return f"On the full model the sampled loop is stable, {late}"
    evidence = design.stability.evidence
    return f"The loop is stable: {evidence}. Sampled at the period it is stable too, {late}"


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


def _margins(design: Design, margins: Margins) -> str:
    period_s = design.period

    def at_least(name: str) -> str:
        return "at least " if name in margins.open_ended else ""

    text = f"It stays stable with every gain {at_least('most_gain')}{digits(margins.most_gain)} "
    text += "times as large"
    if margins.least_gain:
        text += f" or {at_least('least_gain')}{digits(1 / margins.least_gain)} times as small"
    text += (
        f" (and a period of delay), or with commands {at_least('delay_s')}"
        f"{duration(margins.delay_s)} late ({digits(margins.delay_s / period_s)} periods)."
    )
    if _thin_above(margins, period_s):
        text += " That is thin: shorten the period."
    elif margins.least_gain > 1 / _THIN_MARGIN:
        cure = "ask for a slower loop" if design.observer else "Q"
        text += f" That is thin: raise neighbours, or {cure}."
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


def _sweep(design: Design) -> str:
    gaps = (
        f"{point.neighbours}: {'none' if point.gap is None else percent(point.gap)}"
        for point in design.sweep
    )
    whose = "The gap of the static K" if design.observer else "The gap"
    return f"{whose} by neighbours is {', '.join(gaps)}."


def _at_a_limit(design: Design) -> list[int]:
    room = np.minimum(design.u_ss - design.limits.low, design.limits.high - design.u_ss)
    return np.flatnonzero(room <= 1e-4 * abs(design.u_ss).max()).tolist()


def _setpoint(design: Design) -> str:
    plant, miss = design.plant, _miss(design)
    if not (design.setpoint.any() or design.u_ss.any() or miss["max"]):
        return "It is zero, so the loop holds the plant at rest."
    text = "The steady state reaches it."
    if misses(design).any():
        unit = difference_unit(common_unit(plant.sensor_units))
        share = f" ({percent(part)} of the move)" if (part := _miss_share(design)) else ""
        at = abs(design.y_ss - design.setpoint).argmax()
        worst = f', "{plant.sensor_names[at]}"' if plant.sensor_names else ""
        text = (
            f"The nearest steady state misses it by {amount(miss['rms'], unit, 2)} rms{share}, and "
            f"by {amount(miss['max'], unit, 2)} at the worst sensor{worst}."
        )
    if at_limit := _at_a_limit(design):
        names = plant.actuator_names
        which = ": " + some((f'"{names[at]}"' for at in at_limit), 6) if names else ""
        text += f" It has {count(len(at_limit), 'actuator')} at a limit{which}."
    return text
