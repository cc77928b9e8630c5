"""The pictures of a design: its steady state, its predicted start, its rivals, and its gain."""

from dataclasses import asdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bandlq.performance.channels import Channels, actuators_of, sensors_of, takes_power
from bandlq.performance.effort import limit_ahead
from bandlq.performance.response import Aim, Move
from bandlq.performance.rival.comparison import Comparison, Contender
from bandlq.performance.units import difference_unit
from bandlq.performance.warm_up import WarmUp
from bandlq.reports.plots.field import draw_field
from bandlq.reports.plots.gain import draw_gain
from bandlq.reports.plots.style import BLUE, GREY, ORANGE, RED, as_text, with_unit
from bandlq.reports.plots.traces import History, draw_traces
from bandlq.reports.text.rival import contenders
from bandlq.reports.words import common_unit
from bandlq_design.design import Design
from bandlq_model.arrays import Floats, Indices

_MOST_POINTS, _MOST_BARS = 3000, 36
_FAR = 25  # times the largest input: a limit further off would flatten the bars
_COLOURS = {"This law": BLUE, "PI for the warm-up": ORANGE, "PI for the load": GREY}
_BANDS_SHOWN = 10  # on the side that the readings come from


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


def rival_figure(design: Design, found: Comparison) -> Figure:
    move, named = found.law.move, contenders(found)
    unit = difference_unit(design.plant.sensor_units[0])
    figure = Figure(figsize=(12 if move else 6.5, 4.2))
    figure.subplots_adjust(0.07 if move else 0.13, 0.13, 0.98, 0.91, wspace=0.18)
    *first, load = figure.subplots(1, 2 if move else 1, squeeze=False)[0]
    for name, each in named.items():
        t = found.step_s * np.arange(each.load.size)
        load.plot(t, each.load, color=_COLOURS[name], label=name, zorder=3 + (each is found.law))
    load.set(title="After a step of the load", ylabel=with_unit("worst sensor's error", unit))
    load.set(xlim=(0, t[-1]), ylim=(0, None))
    load.legend(loc="best")
    if move:
        _draw_arrivals(first[0], named, move)
        first[0].set_ylabel(with_unit(f"readings less the {move.against}", unit))
    for axes in figure.axes:
        axes.set_xlabel("time (s)")
        axes.grid(alpha=0.25)
    return figure


def _draw_arrivals(axes: Axes, named: dict[str, Contender], move: Move) -> None:
    (band,), beyond, end_s = move.bands.values(), 0.0, 0.0
    for order, (name, each) in enumerate(named.items()):
        if each.warm_up is None or each.move is None:
            continue
        t, low, high = each.warm_up.T
        axes.fill_between(t, low, high, color=_COLOURS[name], alpha=0.25, linewidth=0)
        axes.plot(t, low, t, high, color=_COLOURS[name], linewidth=1.2, zorder=5 - order)
        beyond = max(beyond, each.move.overshoot.value if each.move.overshoot else 0.0)
        end_s = max(end_s, t[-1])
    axes.axhspan(-band, band, color="green", alpha=0.12, linewidth=0)
    past, short = max(1.1 * beyond, 3 * band), max(_BANDS_SHOWN * band, beyond)
    axes.set(xlim=(0, end_s), ylim=(-short, past) if low[0] + high[0] < 0 else (-past, short))
    axes.set_title("The end of the move, with the band in green")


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
