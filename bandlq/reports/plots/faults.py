"""The picture of a run with faults: what was scripted, and what the plant and the gateways did."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bandlq.performance.channels import actuators_of
from bandlq.performance.units import difference_unit
from bandlq.reports.plots.run import rms_errors, rms_scale
from bandlq.reports.plots.style import BLUE, GREY, RED, save_png, with_unit
from bandlq.reports.plots.traces import draw_commands, groups
from bandlq.reports.words import common_unit, duration, percent
from bandlq_design.design import Design
from bandlq_model.arrays import Floats
from bandlq_plant_sim.experiment import Experiment, Trace
from bandlq_plant_sim.faults.criteria import MODES

_MODE_COLOURS = dict(zip(("away", *MODES), ("#444444", "#cfe3f3", "#f0b63c", RED), strict=True))
_MOST_LANES, _MOST_COLUMNS = 16, 800


def draw_faults(
    design: Design, experiment: Experiment, trace: Trace, record: dict[str, Any], path: Path
) -> None:
    faults = record["faults"][:_MOST_LANES]
    commands = groups(actuators_of(design.plant))
    heights = [0.5 + 0.22 * len(faults), 2.4, *[2.0] * len(commands)]
    if trace.modes is not None:
        heights.append(0.6 + 0.22 * min(record["gateways"], _MOST_LANES))
    figure = Figure(figsize=(11, sum(heights) + 1), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    failed = [check["name"] for check in record["checks"] if not check["passed"]]
    figure.suptitle(f"Failed: {', '.join(failed)}" if failed else "Passed", fontweight="bold")
    _draw_script(panels[0], faults, len(record["faults"]), trace.t.size)
    _draw_error(panels[1], experiment, trace.y)
    steps = np.arange(trace.t.size, dtype=np.float64)
    for axes, (unit, which) in zip(panels[2:], commands.items(), strict=False):
        draw_commands(axes, design, steps, trace.u, trace.u_applied, unit, which)
    if trace.modes is not None:
        _draw_modes(panels[-1], trace.modes, record["gateway_names"])
    panels[-1].set(xlabel=f"step, of {duration(experiment.period_s)} each", xlim=(0, trace.t.size))
    save_png(figure, path)


def _draw_script(axes: Axes, faults: list[dict[str, Any]], total: int, steps: int) -> None:
    for lane, fault in enumerate(faults):
        width = (fault["end"] or steps) - fault["start"]
        axes.barh(lane, width, 0.6, fault["start"], color=GREY, edgecolor=GREY)
    labels = [textwrap.shorten(fault["what"], 44, placeholder=" …") for fault in faults]
    axes.set_yticks(range(len(faults)), labels, parse_math=False)
    axes.set_ylim(len(faults) - 0.4, -0.6)
    axes.set_title(
        "Faults" if total == len(faults) else f"The first {len(faults)} faults of {total}"
    )


def _draw_error(axes: Axes, experiment: Experiment, y: Floats) -> None:
    errors, criteria = rms_errors(experiment, y), experiment.faults.criteria
    axes.plot(errors, color=BLUE)
    if (bound := criteria.tracking_error) is not None:
        start = min(criteria.settled_by or 0.98 * errors.size, 0.98 * errors.size)
        label = f"must be below (a tracking error of {percent(bound)})"
        axes.hlines(bound * rms_scale(experiment), start, errors.size, color=RED, label=label)
        axes.legend(edgecolor="none")
    if errors.any():
        axes.set_yscale("log")
    unit = difference_unit(common_unit(experiment.plant.sensor_units))
    axes.set(title="Distance from the steady state in force", ylabel=with_unit("rms", unit))
    axes.grid(alpha=0.25)


def _draw_modes(axes: Axes, modes: Any, names: list[str]) -> None:
    # A column shows the worst of its steps, so that a short spell is not lost.
    starts = np.arange(0, len(modes), -(-len(modes) // _MOST_COLUMNS))
    worst, least = np.maximum.reduceat(modes, starts), np.minimum.reduceat(modes, starts)
    axes.imshow(
        np.where(least < 0, least, worst).T,
        cmap=ListedColormap(list(_MODE_COLOURS.values())),
        vmin=-1.5,
        vmax=len(MODES) - 0.5,
        extent=(0, len(modes), len(names) - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    shown = range(0, len(names), -(-len(names) // _MOST_LANES))
    axes.set_yticks(shown, [names[lane] for lane in shown])
    axes.set_title("Each gateway's worst mode")
    keys = [Patch(color=colour, label=mode) for mode, colour in _MODE_COLOURS.items()]
    axes.figure.legend(handles=keys, ncols=4, loc="outside lower center", frameon=False)
