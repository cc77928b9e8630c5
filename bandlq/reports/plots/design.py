"""The picture of a design: its steady state, the inputs that hold it, and its gain."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bandlq.reports.plots.field import draw_field
from bandlq.reports.plots.gain import draw_gain
from bandlq.reports.plots.style import BLUE, RED
from bandlq_design.design import Design
from bandlq_model.arrays import Floats, Indices

_MOST_POINTS, _MOST_DOTS = 3000, 60


def design_figure(design: Design) -> Figure:
    """With a set point of zero there is no steady state to show, and only the gain is drawn."""
    if not (design.x_ss.any() or design.u_ss.any() or design.setpoint.any()):
        figure = Figure(figsize=(6.5, 4.5), layout="constrained")
        draw_gain(figure.subplots(), design)
        return figure
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    (field, misses), (gain, inputs) = figure.subplots(2, 2)
    field.set_title(f"Steady state, {draw_field(field, design.plant, design.x_ss)}")
    draw_gain(gain, design)
    _draw_sorted(misses, design.y_ss - design.setpoint, "sensor")
    misses.set(title="How far the steady state misses the set point", ylabel="y_ss − set point")
    _draw_inputs(inputs, design)
    return figure


def _draw_sorted(axes: Axes, values: Floats, noun: str) -> tuple[Indices, Indices]:
    """Gives the ranks that were drawn, and whose they are."""
    ranks = np.unique(np.linspace(0, values.size - 1, _MOST_POINTS).astype(np.int32))
    shown = np.argsort(values, kind="stable").astype(np.int32)[ranks]
    axes.axhline(0, color="0.5", linewidth=0.8)
    axes.plot(ranks + 1, values[shown], "o" if values.size <= _MOST_DOTS else "-", color=BLUE)
    axes.set_xlabel(f"{noun}s, from the lowest to the highest")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.grid(alpha=0.25)
    return ranks + 1, shown


def _draw_inputs(axes: Axes, design: Design) -> None:
    ranks, shown = _draw_sorted(axes, design.u_ss, "actuator")
    limits = np.column_stack([design.limits.low[shown], design.limits.high[shown]])
    # A distant limit would flatten the curve.
    limits[abs(limits) > 4 * abs(design.u_ss).max()] = np.nan
    axes.plot(ranks, limits, "_", color=RED)
    key = ", with their limits in red" if np.isfinite(limits).any() else ""
    axes.set(title=f"Steady inputs{key}", ylabel="u_ss")
