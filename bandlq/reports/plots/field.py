"""Draw a plant's state on the surface of its body, or else at its nodes."""

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter
from matplotlib.tri import Triangulation

from bandlq.performance.units import TEMPERATURES
from bandlq.reports.plots.devices import Devices, devices_of, draw_devices, name_devices
from bandlq.reports.plots.graph_layout import graph_layout
from bandlq.reports.plots.style import with_unit
from bandlq.shapes.nodes import node_graph
from bandlq.shapes.outside import spanned, surface_of, unshared_sides
from bandlq.shapes.view import View, from_both_sides
from bandlq_model.arrays import Floats, in_space
from bandlq_model.plant.mesh import Surface
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import is_second_order, node_count

# Without its black end, on which neither shading nor an outline would show.
_COLOURS = ListedColormap(colormaps["inferno"](np.linspace(0.16, 0.96, 256)))
# A direction with less than this share of the widest one's spread is not drawn.
_THIN, _FLAT = 0.05, 0.45
_EVEN = 1e-7  # of its values: a field that varies less is shown in one colour
_DARKEST, _EDGE = 0.72, 0.45  # of the colour, on a face in shadow and on an edge
_GAP = 70  # pixels between two views
_SUNK = 8  # pixels: a pad's centre lies this far below a curved surface, at most

# The colours, the devices at their places in the picture, and the entries of the legend.
_Drawn = tuple[ScalarMappable, list[Devices], list[Line2D]]


def draw_field(axes: Axes, plant: Plant, x: Floats) -> str:
    """Draw x, and say in a few words what it was drawn on."""
    label = "displacement" if is_second_order(plant) else "state x"
    label = with_unit(
        "temperature" if plant.state_unit in TEMPERATURES else label, plant.state_unit
    )
    if plant.mesh is None or (surface := surface_of(plant, x)) is None:
        return _draw_nodes(axes, plant, x[: node_count(plant)], label)
    values, nodes = surface.field(x), plant.mesh.points[: node_count(plant)]
    flat = spanned(surface.points).sum() < 3
    draw = _draw_sheet if flat else _draw_solid
    colours, kinds, keys = draw(axes, surface, values, devices_of(plant, surface, nodes))
    _finish(axes, colours, label)
    name_devices(axes, kinds)
    if keys:
        axes.legend(
            handles=keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0.02),
            ncols=min(len(keys), 3),
            frameon=False,
            fontsize="small",
        )
    return "on the mesh" if flat else "on the surface"


def _colours(values: Floats) -> ScalarMappable:
    low, high = float(values.min()), float(values.max())
    if high - low <= _EVEN * abs(high):
        margin = 0.01 * abs(high) or 1.0
        low, high = low - margin, high + margin
    return ScalarMappable(Normalize(low, high), _COLOURS)


def _finish(axes: Axes, colours: ScalarMappable, label: str) -> None:
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.03)
    axes.set_axis_off()
    axes.figure.colorbar(
        colours,
        ax=axes,
        label=label,
        format=ScalarFormatter(useOffset=False),
        shrink=0.85,
        pad=0.02,
    )


def _draw_sheet(axes: Axes, surface: Surface, values: Floats, kinds: list[Devices]) -> _Drawn:
    plane = np.sort(np.argsort(-np.ptp(surface.points, axis=0), kind="stable")[:2])
    points, colours = surface.points[:, plane], _colours(values)
    triangles = Triangulation(points[:, 0], points[:, 1], surface.triangles)
    axes.tripcolor(triangles, values, shading="gouraud", cmap=_COLOURS, clim=colours.get_clim())
    rim = points[unshared_sides(surface.triangles)]
    axes.add_collection(LineCollection(list(rim), colors="0.2", linewidths=0.8))
    kinds = [replace(k, places=k.places[:, plane], outlines=k.outlines[..., plane]) for k in kinds]
    return colours, kinds, [key for kind in kinds for key in draw_devices(axes, kind)]


def _draw_solid(axes: Axes, surface: Surface, values: Floats, kinds: list[Devices]) -> _Drawn:
    """Two views from opposite sides, one over the other if the axes have more room that way."""
    above, below = (
        View(surface.points, surface.triangles, turn) for turn in from_both_sides(surface.points)
    )
    wide, high = axes.bbox.size
    beside = 0.85 * wide / above.width > high / above.height
    shift = np.array([above.width + _GAP, 0] if beside else [0, -above.height - _GAP])
    top, underside = above.image(values), below.image(values)
    colours = _colours(np.append(top[above.covered], underside[below.covered]))
    for view, field, (left, bottom), side in (
        (above, top, (0, 0), "above"),
        (below, underside, shift, "below"),
    ):
        image = colours.to_rgba(np.nan_to_num(field))
        shade = (_DARKEST + (1 - _DARKEST) * view.light()) * np.where(view.edges(), _EDGE, 1)
        image[..., :3] *= shade[..., None]
        image[~view.covered] = 1, 1, 1, 0
        extent = left - 0.5, left + view.width - 0.5, bottom - 0.5, bottom + view.height - 0.5
        axes.imshow(image, origin="lower", extent=extent)
        axes.text(left, bottom + view.height, f"from {side}", size="small", color="0.35")
    axes.use_sticky_edges = False
    axes.autoscale()
    seen = []
    for kind in kinds:
        known = np.isfinite(kind.places[:, 0])
        at = np.nan_to_num(kind.places)
        first, second = above.projected(at)[:, :2], below.projected(at)[:, :2] + shift
        slack = np.where(kind.pointlike, 2, _SUNK)
        on_top, beneath = known & above.sees(at, slack), known & below.sees(at, slack)
        inside = known & kind.pointlike & ~on_top & ~beneath
        places = np.where(
            (on_top | inside)[:, None], first, np.where(beneath[:, None], second, np.nan)
        )
        parts = above.visible_parts(kind.outlines), below.visible_parts(kind.outlines) + shift
        seen.append(replace(kind, places=places, inside=inside, outlines=np.concatenate(parts)))
    return colours, seen, [key for kind in seen for key in draw_devices(axes, kind)]


def _draw_nodes(axes: Axes, plant: Plant, x: Floats, label: str) -> str:
    where = "on a layout of the graph" if plant.mesh is None else "at the nodes"
    points = graph_layout(node_graph(plant)) if plant.mesh is None else plant.mesh.points[: x.size]
    points = in_space(points)
    spread = points.std(axis=0)
    widest, middle, thinnest = np.argsort(-spread, kind="stable")
    if spread[middle] <= _THIN * spread[widest]:
        axes.plot(points[:, widest], x, ".")
        axes.set(xlabel="position", ylabel=label)
        return where
    colours = _colours(x)
    if spread[thinnest] > _FLAT * spread[widest]:
        depth = abs(points[:, thinnest] - np.median(points[:, thinnest]))
        inside = depth <= np.quantile(depth, min(1.5 * x.size ** (-1 / 3), 1))
        points, x, where = points[inside], x[inside], f"{where} (middle slice)"
    order = np.argsort(abs(x - np.median(x)), kind="stable")  # hot and cold spots on top
    across, up = points[order][:, sorted([widest, middle])].T
    size = float(np.clip(4e4 / x.size, 1, 120))
    axes.scatter(across, up, size, x[order], cmap=_COLOURS, clim=colours.get_clim(), linewidths=0)
    _finish(axes, colours, label)
    return where
