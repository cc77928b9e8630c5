"""The pictures of a design: its steady state, its predicted start, and its gain."""

from dataclasses import asdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bandlq.performance.channels import Channels, actuators_of, sensors_of, takes_power
from bandlq.performance.effort import limit_ahead
from bandlq.performance.response import Aim
from bandlq.performance.units import difference_unit
from bandlq.performance.warm_up import WarmUp
from bandlq.reports.plots.field import draw_field
from bandlq.reports.plots.gain import draw_gain
from bandlq.reports.plots.style import BLUE, RED, as_text, with_unit
from bandlq.reports.plots.traces import History, draw_traces
from bandlq.reports.words import common_unit
from bandlq_design.design import Design
from bandlq_model.arrays import Floats, Indices

_MOST_POINTS, _MOST_BARS = 3000, 36
_FAR = 25  # times the largest input: a limit further off would flatten the bars


def steady_figure(design: Design) -> Figure:
    """The inputs beside their limits, and the field that they hold."""
    figure, plant = Figure(figsize=(12, 4.8), layout="constrained"), design.plant
    inputs, field = figure.subplots(1, 2)
    field.set_title(f"Steady state, {draw_field(field, plant, design.x_ss)}")
    places, shown = _draw_each(inputs, design.u_ss, actuators_of(plant))
    limits = limit_ahead(design.u_ss, design.limits)[shown]
    near = abs(limits) <= _FAR * abs(design.u_ss).max()
    if near.any():
        size = min(250 / shown.size + 2, 60)
        inputs.plot(places[near], limits[near], "_", color=RED, ms=size, mew=2)
    noun = "power" if takes_power(plant) else "input"
    inputs.set_title(f"Steady {noun}" + ", with its limit in red" * bool(near.any()))
    inputs.set_ylabel(with_unit(noun, common_unit(plant.actuator_units)))
    return figure


def start_figure(design: Design, found: WarmUp) -> Figure:
    figure, aim = (
        Figure(figsize=(12, 5.6), layout="constrained"),
        Aim(0, design.setpoint, design.y_ss),
    )
    history = History(found.t, found.y, found.u, [aim], [asdict(found.move)])
    draw_traces(figure.add_gridspec()[0], design, history)
    return figure


def misses_figure(design: Design, misses: Floats) -> Figure:
    figure = Figure(figsize=(12, 3.2), layout="constrained")
    axes, unit = figure.subplots(), difference_unit(common_unit(design.plant.sensor_units))
    _draw_each(axes, misses, sensors_of(design.plant))
    axes.set(title="How far the steady state misses the set point", ylabel=with_unit("miss", unit))
    return figure


def gain_figure(design: Design) -> Figure:
    figure = Figure(figsize=(6.5, 4.8), layout="constrained")
    draw_gain(figure.subplots(), design)
    return figure


def _draw_each(axes: Axes, values: Floats, channels: Channels) -> tuple[Indices, Indices]:
    """A bar for each, or a curve from lowest to highest. Gives where each was drawn, and whose."""
    axes.axhline(0, color="0.5", linewidth=0.8)
    axes.grid(axis="y", alpha=0.25)
    axes.set_axisbelow(True)
    places = np.unique(np.linspace(0, values.size - 1, _MOST_POINTS).astype(np.int32))
    if values.size > _MOST_BARS:
        shown = np.argsort(values, kind="stable").astype(np.int32)[places]
        axes.plot(places + 1, values[shown], color=BLUE)
        axes.set_xlabel(f"{channels.noun}s, from the lowest to the highest")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        return places + 1, shown
    axes.bar(places, values, 0.7, color=BLUE)
    names = [as_text(name) for name in channels.names or map(str, places)]
    upright = values.size * max(map(len, names)) > 64
    axes.set_xticks(places, names, rotation=90 * upright, fontsize="small")
    axes.set(xlabel=channels.noun, xlim=(-1, values.size))
    return places, places
