"""The pattern of the output gain, in band order."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from bandlq.reports.plots.style import as_text
from bandlq.reports.words import percent
from bandlq_design.design import Design
from bandlq_design.kernels.graphs import band_order
from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_design.sparsity.scaling import order_by_first_column
from bandlq_model.arrays import Floats, Indices
from bandlq_model.plant.names import Names

_MOST_TICKS = 24


def draw_gain(axes: Axes, design: Design) -> None:
    plant = design.plant
    states = band_order(coupling_graph(plant.E, plant.A))
    rows = order_by_first_column(plant.B.T.tocsr(), states)
    columns = order_by_first_column(plant.C, states)
    K = abs(design.law.K[rows][:, columns]).tocoo()
    # Each pixel shows the largest entry that falls on it.
    m, p = K.shape
    image = np.zeros((min(m, 300), min(p, 300)))
    pixels = K.row * (image.shape[0] / m), K.col * (image.shape[1] / p)
    np.maximum.at(image, tuple((index + 1e-6).astype(int) for index in pixels), K.data)
    top = image.max() or 1.0
    drawn = axes.imshow(
        np.ma.masked_equal(image, 0),
        cmap="viridis_r",
        norm=LogNorm(top * 1e-3, top),
        extent=(0, p, m, 0),
        aspect="auto",
        interpolation="nearest",
    )
    axes.figure.colorbar(drawn, ax=axes, label="|K|")
    name = "The observer's gain" if design.observer else "Gain K"
    axes.set(
        title=f"{name}: {percent(K.nnz / (m * p))} filled",
        xlabel="sensor, in band order",
        ylabel="actuator, in band order",
    )
    if plant.sensor_names:
        axes.set_xticks(*_ticks(plant.sensor_names, columns), rotation=90, fontsize="x-small")
    if plant.actuator_names:
        axes.set_yticks(*_ticks(plant.actuator_names, rows), fontsize="x-small")


def _ticks(names: Names, order: Indices) -> tuple[Floats, list[str]]:
    shown = np.arange(0, order.size, -(-order.size // _MOST_TICKS))
    return shown.astype(float) + 0.5, [as_text(names[at]) for at in order[shown]]
