"""The picture of a run: the field, the tracking error, the inputs and the pattern of the gain."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bandlq.reports.plots.field import as_text, draw_field
from bandlq.reports.plots.gain import draw_gain
from bandlq.reports.plots.style import BLUE, GREY, RED, save_png
from bandlq.reports.words import duration, percent
from bandlq_design.design import Design
from bandlq_model.arrays import Floats
from bandlq_model.wording import count
from bandlq_plant_sim.experiment import Experiment, Trace
from bandlq_plant_sim.simulation.open_loop import open_loop_errors

_MOST_POINTS = 2000


def draw_run(
    design: Design, experiment: Experiment, trace: Trace, gateways: int, path: Path
) -> None:
    plant = design.plant
    figure = Figure(figsize=(11, 7.5), layout="constrained")  # not pyplot, which needs a screen
    (field, tracking), (gain, inputs) = figure.subplots(2, 2)
    figure.suptitle(
        f"{count(plant.states, 'state')}, {count(plant.actuators, 'actuator')} on "
        f"{count(gateways, 'gateway')}, period {duration(experiment.period_s)}",
        fontweight="bold",
    )
    field.set_title(f"Final field, {draw_field(field, plant, trace.x_end)}")
    shown = np.unique(np.linspace(0, trace.t.size - 1, _MOST_POINTS).astype(int))
    _draw_tracking(tracking, design, experiment, trace.t[shown], trace.y[shown])
    _draw_inputs(inputs, design, trace.t[shown], trace.u[shown])
    draw_gain(gain, design)
    for axes in (tracking, inputs):
        axes.set_xlabel("time (s)")
        axes.margins(x=0)
        axes.grid(alpha=0.25)
    tracking.legend(framealpha=0.9, edgecolor="none")
    save_png(figure, path)


def _draw_tracking(
    axes: Axes, design: Design, experiment: Experiment, t: Floats, y: Floats
) -> None:
    errors = experiment.tracking_error(y)
    t_open, errors_open = open_loop_errors(experiment, design.u_ss)
    axes.plot(t_open, errors_open, "--", color=GREY, label="without feedback (u = u_ss)")
    axes.plot(t, errors, color=BLUE, linewidth=2, label="with feedback")
    axes.axhline(0.01, color=RED, linewidth=0.8, linestyle=":", label="1%")
    if errors.any():
        axes.set_yscale("log")
    axes.set(title=f"Tracking error ends at {percent(errors[-1])}", ylabel="‖y − y_ss‖ / ‖y_ss‖")


def _draw_inputs(axes: Axes, design: Design, t: Floats, u: Floats) -> None:
    # Evenly through the range of the final commands, so that both extremes are among them.
    names = design.plant.actuator_names
    ranks = np.unique(np.linspace(0, u.shape[1] - 1, 10 if names else 12).astype(int))
    axes.fill_between(
        t, u.min(axis=1), u.max(axis=1), color=BLUE, alpha=0.15, linewidth=0, label="range of all"
    )
    drawn = np.argsort(u[-1], kind="stable")[ranks[::-1]]
    if names:
        for at in drawn:
            axes.plot(t, u[:, at], linewidth=1.2, label=as_text(names[at]))
    else:
        lines = axes.plot(t, u[:, drawn], color=BLUE, linewidth=0.8)
        lines[0].set_label(count(ranks.size, "actuator"))
    reached = np.union1d(
        design.limits.low[u.min(axis=0) <= design.limits.low],
        design.limits.high[u.max(axis=0) >= design.limits.high],
    )
    if 0 < reached.size <= 2:
        axes.hlines(reached, t[0], t[-1], color=RED, linewidth=0.8, linestyle=":", label="limit")
    axes.set(title="Inputs", ylabel="command u")
    if names:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    else:
        axes.legend(framealpha=0.9, edgecolor="none")
