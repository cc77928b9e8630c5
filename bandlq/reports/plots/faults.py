"""The picture of a run with faults: what was scripted, and what the plant and the gateways did."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bandlq.reports.plots.style import BLUE, GREY, RED, save_png
from bandlq_model.arrays import Floats
from bandlq_plant_sim.experiment import Experiment, Trace
from bandlq_plant_sim.faults.criteria import MODES

_MODE_COLOURS = dict(zip(("away", *MODES), ("#444444", "#cfe3f3", "#f0b63c", RED), strict=True))
_MOST_LANES, _MOST_COLUMNS = 16, 800


def draw_faults(experiment: Experiment, trace: Trace, record: dict[str, Any], path: Path) -> None:
    faults = record["faults"][:_MOST_LANES]
    heights = [0.5 + 0.22 * len(faults), 2.4, 2.0]
    if trace.modes is not None:
        heights.append(0.6 + 0.22 * min(record["gateways"], _MOST_LANES))
    figure = Figure(figsize=(11, sum(heights) + 1), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    failed = [check["name"] for check in record["checks"] if not check["passed"]]
    figure.suptitle(f"Failed: {', '.join(failed)}" if failed else "Passed", fontweight="bold")
    _draw_script(panels[0], faults, len(record["faults"]), trace.t.size)
    _draw_error(panels[1], experiment, experiment.tracking_errors(trace.y))
    _draw_commands(panels[2], trace.u)
    if trace.modes is not None:
        _draw_modes(panels[3], trace.modes, record["gateway_names"])
    panels[-1].set(xlabel=f"step, of {experiment.period_s:g} s each", xlim=(0, trace.t.size))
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


def _draw_error(axes: Axes, experiment: Experiment, errors: Floats) -> None:
    axes.plot(errors, color=BLUE)
    criteria = experiment.faults.criteria
    if (bound := criteria.tracking_error) is not None:
        start = min(criteria.settled_by or 0.98 * errors.size, 0.98 * errors.size)
        axes.hlines(bound, start, errors.size, color=RED, label="must be below")
        axes.legend(edgecolor="none")
    if errors.any():
        axes.set_yscale("log")
    axes.set(title="Tracking error, against the target in force", ylabel="‖y − y_ss‖ / ‖y_ss‖")
    axes.grid(alpha=0.25)


def _draw_commands(axes: Axes, u: Floats) -> None:
    steps = np.arange(len(u))
    axes.fill_between(steps, u.min(axis=1), u.max(axis=1), color=BLUE, alpha=0.15, linewidth=0)
    busiest = np.argsort(abs(np.diff(u, axis=0)).sum(axis=0), kind="stable")[-6:]
    axes.plot(u[:, busiest], color=BLUE, linewidth=0.8)
    axes.set(title="Commands: the range of all, and those that moved most", ylabel="u")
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
