"""Mark the actuators and sensors on a picture of the body, and name them where there is room."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from bandlq.reports.plots.style import as_text
from bandlq.shapes.nodes import device_places
from bandlq.shapes.view import Mask
from bandlq_model.arrays import Floats
from bandlq_model.plant.mesh import Surface
from bandlq_model.plant.names import Names
from bandlq_model.plant.plant import Plant

_MOST_MARKED, _MOST_NAMED, _MOST_STROKED = 150, 36, 300
_CORNERS = 4  # a device on more nodes than an element has is no point
_FONT_PT, _LETTER_PT = 7, 4.6
_INK = "#1c2329"


@dataclass(frozen=True, eq=False)
class Devices:
    """The actuators or the sensors. A place is NaN where it is not to be shown."""

    noun: str
    names: Names | None
    places: Floats
    pointlike: Mask
    inside: Mask  # within a solid, and shown where they would be if it were glass
    outlines: Floats

    @property
    def colour(self) -> str:
        return "white" if self.noun == "actuator" else "#5fe3f0"


def devices_of(plant: Plant, surface: Surface, nodes: Floats) -> list[Devices]:
    body, found = plant.body, []
    for noun, names, places, rows, outlines in zip(
        ("actuator", "sensor"),
        (plant.actuator_names, plant.sensor_names),
        device_places(plant, nodes),
        (body.B.T.tocsr(), body.C),
        (surface.actuator_outlines, surface.sensor_outlines),
        strict=True,
    ):
        few = len(places) <= min(_MOST_MARKED, max(len(nodes) / 5, _MOST_NAMED * bool(names)))
        pointlike = (np.diff(rows.indptr) <= _CORNERS) & few
        found.append(Devices(noun, names, places, pointlike, np.zeros_like(pointlike), outlines))
    return found


def draw_devices(axes: Axes, devices: Devices) -> list[Line2D]:
    """Draw those with two coordinates, and give the entries for a legend."""
    noun, keys, crowded = devices.noun, [], len(devices.pointlike) > _MOST_STROKED
    if devices.outlines.size:
        gaps = np.full((len(devices.outlines), 1, 2), np.nan)
        line = np.concatenate([devices.outlines, gaps], axis=1).reshape(-1, 2)
        edge = [withStroke(linewidth=2, foreground=_INK, capstyle="round")]
        axes.plot(
            *line.T,
            color=devices.colour,
            linewidth=0.4 if crowded else 1,
            solid_capstyle="round",
            snap=False,
            path_effects=[] if crowded else edge,
        )
        keys.append(
            Line2D([], [], color=devices.colour, lw=1, path_effects=edge, label=f"{noun} pad")
        )
    marker, size = ("s", 4.5) if noun == "actuator" else ("o", 4)
    size *= 1 if len(devices.pointlike) <= _MOST_NAMED else 0.7
    for places, fill, label in (
        (devices.places[devices.pointlike & ~devices.inside], devices.colour, noun),
        (devices.places[devices.inside], "none", f"{noun} inside"),
    ):
        if np.isfinite(places).any():
            edge_colour = "#2aa9b8" if fill == "none" else _INK
            keys += axes.plot(
                *places.T, marker, mfc=fill, mec=edge_colour, mew=0.7, ms=size, label=label
            )
    return keys


def name_devices(axes: Axes, kinds: list[Devices]) -> None:
    """Name all of a kind, or none: a picture with some names missing would mislead."""
    box = np.array(axes.bbox.size) * 72 / axes.figure.dpi
    points_a_unit = 0.95 * (box / axes.dataLim.size).min()
    taken = np.empty((0, 3))  # the centre of each name in points, and half its width
    for devices in reversed(kinds):  # the figures name sensors more often than actuators
        shown = np.flatnonzero(np.isfinite(devices.places[:, 0]))
        if not devices.names or not 0 < len(devices.names) <= _MOST_NAMED:
            continue
        texts = [as_text(devices.names[at]) for at in shown]
        lift = 8 if devices.noun == "actuator" else -9
        centres = devices.places[shown] * points_a_unit + [0, lift]
        both = np.vstack([taken, np.c_[centres, [_LETTER_PT / 2 * len(text) for text in texts]]])
        across, up = abs(both[:, None, :2] - both[:, :2]).T
        if ((across < both[:, None, 2] + both[:, 2]) & (up < _FONT_PT + 1)).sum() > len(both):
            continue
        taken = both
        for text, place in zip(texts, devices.places[shown], strict=True):
            axes.annotate(
                text,
                place,
                (0, lift),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=_FONT_PT,
                color=_INK,
                path_effects=[withStroke(linewidth=1.8, foreground="white")],
            )
