"""What a design's law costs, beside the best controller and beside the optimum."""

import numpy as np

from bandlq.reports.words import digits, percent
from bandlq_design.design import Design
from bandlq_model.plant.second_order import is_second_order

_POOR_GAP = 0.1
_BEST = "the best possible controller on these sensors"


def cost_paragraphs(design: Design) -> dict[str, str]:
    """The gap to the best comes first. An older design has only the gap of K."""
    if (gap := design.cost.gap_to_best) is None:
        return {"Static K" if design.observer else "Cost": _to_optimum(design, advise=True)}
    return {"Cost": _to_best(design, gap), "Static K": _static(design)}


def cost_doubts(design: Design) -> list[str]:
    cost = design.cost
    if cost.gap_to_best is not None and design.integral:  # whose price is paid on purpose
        gap = 0.0 if design.observer else cost.static_gap_to_best or 0.0
        return [f"Its gain K costs {percent(gap)} more than {_BEST}."] * (gap > _POOR_GAP)
    if cost.gap_to_best is not None:
        poor = cost.gap_to_best > _POOR_GAP
        return [f"It costs {percent(cost.gap_to_best)} more than {_BEST}."] * poor
    if design.observer or cost.gap is None:
        return ["Its cost could not be estimated."]
    return [f"It costs {percent(cost.gap)} more than the optimum."] * (cost.gap > _POOR_GAP)


def gap_words(gap: float) -> str:
    return percent(gap) if gap >= 1e-4 else "under 0.01%"


def _to_best(design: Design, gap: float) -> str:
    cost = design.cost
    text = gap_words(gap)
    if not cost.gap_to_best_exact and gap >= 1e-4:
        error = cost.gap_to_best_error
        text = f"about {text}" + f" (± {digits(100 * error, 1)})" * (error > 0)
    text = f"{text[0].upper()}{text[1:]} above {_BEST}, under a random load and sensor noise."
    if design.integral:
        text += (
            " That load never lasts, so quicker integral action only raises this figure. Judge "
            "this law by its error under a lasting load instead."
        )
    elif cost.per_zone_gap_to_best is not None:
        text += (
            f" The best P loop for each zone is {gap_words(cost.per_zone_gap_to_best)} above it."
        )
    if cost.observer_is_better:
        better = (
            "usually undoes such a load sooner" if design.integral else "would do clearly better"
        )
        text += f' An observer {better}. For that, put law = "auto" under [control].'
    elif gap > _POOR_GAP and not (design.integral or _hears_all(design)):
        text += " To come nearer, raise neighbours."
    return text


def _static(design: Design) -> str:
    cost, text = design.cost, ""
    if design.observer:
        text = "This gain is checked too, but does not run. "
    if bool(design.observer) != bool(design.integral) and cost.static_gap_to_best is not None:
        text += f"K alone is {gap_words(cost.static_gap_to_best)} above the best controller. "
    if cost.gap is None:
        return f"{text}Its gap to the optimum is not known."
    text += "The optimum of LQ theory knows every state at every instant. The continuous loop with "
    to_optimum = _to_optimum(design, advise=False)
    return f"{text}K is {to_optimum[0].lower()}{to_optimum[1:]}"


def _to_optimum(design: Design, advise: bool) -> str:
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
    text = text[0].upper() + text[1:]
    if design.observer or not advise:
        return text
    if cost.gap > max(cost.no_control_gap or np.inf, _POOR_GAP) and is_second_order(design.plant):
        text += (
            " This sums over unit initial states, which on a structure hold far more energy in the "
            "fastest modes. The gain is fitted for modes of like energy, so judge it by a run."
        )
    elif cost.gap > _POOR_GAP and design.plant.lags:
        text += (
            " The optimum knows what is still on its way through the lags. A static gain cannot."
        )
    elif cost.gap > _POOR_GAP:
        text += " That is far from optimal"
        if _hears_all(design):
            text += ", though every actuator hears every sensor: no static gain was found that "
            text += "comes near the state gain. Add sensors, best on the actuators."
        else:
            text += ": raise neighbours, or add sensors, best on the actuators."
    return text


def _hears_all(design: Design) -> bool:
    return bool(np.diff(design.law.K.indptr).min() == design.plant.sensors)
