"""The load of the comparison: a step that is drawn from the body at a few neighbouring zones."""

import math
from dataclasses import dataclass

import numpy as np

from bandlq.performance.rival.window import Layout
from bandlq_design.design import Design
from bandlq_model.arrays import Floats, Indices

_MOST_ZONES = 4
_OF_THE_ROOM, _OF_THE_STEADY = 0.1, 0.5


@dataclass(frozen=True, eq=False)
class Load:
    """It takes as much as `size` of input, shared among the `actuators`, to make up for it."""

    actuators: Indices
    size: float
    on_body: Floats


def step_load(design: Design, layout: Layout) -> Load:
    """It is spread over the zones' whole cells, since a real load does not keep to the pads."""
    body, limits = design.plant.body, design.limits
    actuators = np.sort(layout.from_the_middle[: min(math.ceil(body.actuators / 4), _MOST_ZONES)])
    u = design.u_ss[actuators]
    above, below = (limits.high[actuators] - u).mean(), (u - limits.low[actuators]).mean()
    way, room = (1, above) if above >= _OF_THE_ROOM * below or np.isinf(below) else (-1, below)
    if not 0 < room < np.inf:
        usual = design.weights.R.diagonal()[actuators].mean() ** -0.5
        each = _OF_THE_STEADY * abs(design.u_ss).mean() or usual
    else:
        each = _OF_THE_ROOM * room
    size = float(f"{each * actuators.size:.2g}")
    cells, shape = layout.cells(actuators), np.zeros(body.states)
    shape[cells] = abs(body.E.diagonal()[cells])
    pushes = body.B[:, actuators]
    total = math.copysign(abs(pushes).sum() / actuators.size, pushes.sum())
    return Load(actuators, way * size, -way * size * total * shape / (shape.sum() or 1))
