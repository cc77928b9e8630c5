"""The cost of a design against how many sensors each actuator hears."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bandlq.reports.plots.style import save_png
from bandlq_design.design import Design

_FLOOR = 1e-6  # a logarithmic axis cannot show a gap of zero


def draw_sweep(design: Design, path: Path) -> None:
    figure = Figure((7, 4.4), layout="constrained")
    axes = figure.subplots()
    counts = [point.neighbours for point in design.sweep]
    gaps = [np.nan if point.gap is None else max(point.gap, _FLOOR) for point in design.sweep]
    errors = [2 * point.gap_error for point in design.sweep]
    label = "Exact" if design.cost.exact else "Estimated, ± two standard errors"
    axes.errorbar(counts, gaps, errors if any(errors) else None, marker="o", label=label)
    if design.cost.gap is not None:
        chosen = np.diff(design.K.indptr).max(), max(design.cost.gap, _FLOOR)
        axes.plot(*chosen, "o", color="C1", fillstyle="none", markersize=14, label="This design")
    if design.cost.no_control_gap:
        axes.axhline(design.cost.no_control_gap, color="0.4", linestyle="--", label="No control")
    if failed := [point.neighbours for point in design.sweep if point.gap is None]:
        top = axes.get_xaxis_transform()
        axes.plot(
            failed,
            [0.97] * len(failed),
            "x",
            color="C3",
            transform=top,
            label="Unstable, or too slow to tell",
        )
    axes.set(xscale="log", yscale="log", title="Cost against neighbours")
    axes.set(xlabel="Sensors for each actuator", ylabel="Cost above the optimum")
    axes.set_xticks(counts, [str(count) for count in counts])
    axes.set_xticks([], minor=True)
    percent = FuncFormatter(lambda gap, _: f"{100 * gap:g}%")
    axes.yaxis.set_major_formatter(percent)
    low, high = axes.get_ylim()
    if high < 10 * low:  # too narrow for the decades alone
        axes.yaxis.set_minor_formatter(percent)
    axes.grid(alpha=0.3)
    axes.legend()
    save_png(figure, path)
