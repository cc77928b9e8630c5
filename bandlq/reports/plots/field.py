"""Draw one value for each state, on the plant's mesh or on a layout of its graph."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patheffects import withStroke
from matplotlib.ticker import ScalarFormatter
from matplotlib.tri import Triangulation

from bandlq.reports.plots.graph_layout import graph_layout
from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_model.arrays import Floats
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import displacements

_COLOURS = "inferno"
# A direction with less than this share of the widest one's spread is not drawn.
_THIN, _FLAT = 0.05, 0.45
_MOST_EDGED = 15_000  # triangles, above which their edges would hide the field
_MOST_MARKS, _LONGEST_NAME = 24, 22


def draw_field(axes: Axes, plant: Plant, x: Floats) -> str:
    """Draw x, and say in a few words what it was drawn on."""
    mesh, n = plant.mesh, displacements(plant)
    label = "displacement" if n else "state x"
    drawn: ScalarMappable
    if mesh is not None and mesh.triangles is not None and mesh.points.shape[1] == 2:
        triangles = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.triangles)
        drawn = axes.tripcolor(triangles, x, shading="gouraud", cmap=_COLOURS)
        if len(mesh.triangles) <= _MOST_EDGED:
            axes.triplot(triangles, color="white", linewidth=0.15, alpha=0.5)
        if plant.actuator_names or plant.sensor_names:
            _mark(axes, plant, mesh.points)
        where = "on the mesh"
    else:
        where = "on a layout of the graph" if mesh is None else "at the nodes"
        points = graph_layout(coupling_graph(plant.E, plant.A)) if mesh is None else mesh.points
        # A velocity lies on the same spot as its displacement, and would hide it.
        points, x = np.pad(points[:n], ((0, 0), (0, 3 - points.shape[1]))), x[:n]
        spread = points.std(axis=0)
        widest, middle, thinnest = np.argsort(-spread, kind="stable")
        if spread[middle] <= _THIN * spread[widest]:
            axes.plot(points[:, widest], x, ".")
            axes.set(xlabel="position", ylabel=label)
            return where
        if spread[thinnest] > _FLAT * spread[widest]:
            depth = abs(points[:, thinnest] - np.median(points[:, thinnest]))
            inside = depth <= np.quantile(depth, min(1.5 * x.size ** (-1 / 3), 1))
            points, x, where = points[inside], x[inside], f"{where} (middle slice)"
        order = np.argsort(abs(x - np.median(x)), kind="stable")  # hot and cold spots on top
        across, up = points[order][:, sorted([widest, middle])].T
        size = float(np.clip(4e4 / x.size, 1, 120))
        drawn = axes.scatter(across, up, size, x[order], cmap=_COLOURS, linewidths=0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    axes.figure.colorbar(drawn, ax=axes, label=label, format=ScalarFormatter(useOffset=False))
    return where


def _mark(axes: Axes, plant: Plant, points: Floats) -> None:
    """Where each named actuator and sensor is, if they are few enough to read."""
    edge = [withStroke(linewidth=2, foreground="white")]
    for names, rows, marker, lift in (
        (plant.actuator_names, plant.B.T.tocsr(), "s", 5),
        (plant.sensor_names, plant.C, "o", -11),
    ):
        if names and len(names) <= _MOST_MARKS:
            places = points[np.ravel(abs(rows).argmax(axis=1))]
            axes.plot(*places.T, marker, color="white", markeredgecolor="black", markersize=4)
            for name, place in zip(names, places, strict=True):
                axes.annotate(
                    as_text(name),
                    place,
                    (0, lift),
                    textcoords="offset points",
                    ha="center",
                    fontsize="x-small",
                    path_effects=edge,
                )


def as_text(name: str) -> str:
    """A name that fits, and in which matplotlib sees neither mathematics nor a hidden label."""
    half = _LONGEST_NAME // 2
    short = name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
    return "\u200b" * short.startswith("_") + short.replace("$", r"\$")
