"""The constant tables of `bandlq_targets.c`."""

import numpy as np

from bandlq.codegen import text
from bandlq.codegen.unit import Unit
from bandlq.fleet.targets import weighted_setpoint
from bandlq_design.courses.slopes import Slopes

_MOST_SWEEPS, _RELAXATION = 2000, 1.7
_SETTLED, _SETTLED_SINGLE = 1e-12, 1e-6


def slope_tables(unit: Unit, slopes: Slopes) -> str:
    """Each gateway has the rows of all the plant's limited actuators, and then its own targets."""
    design, law, wired = unit.design, unit.config.law, unit.config.sensors
    m, p = design.plant.actuators, design.plant.sensors
    states = law.observer.states[: law.observer.size] if law.observer else law.actuators[:0]
    rows = np.concatenate([slopes.limited, law.actuators, m + unit.core.sensors, m + p + states])
    matrix, limits = slopes.matrix[rows], design.limits
    lines = {"start": unit.reals(slopes.start[rows]), "first": text.wholes(matrix.indptr)}
    ends = {
        name: unit.reals(np.append(getattr(limits, name)[slopes.limited], own))
        for name, own in zip(("low", "high"), unit.limits, strict=True)
    }
    relaxation, settled = unit.reals([_RELAXATION, _SETTLED_SINGLE if unit.single else _SETTLED])
    constants = {"MOST_SWEEPS": _MOST_SWEEPS, "RELAXATION": relaxation, "SETTLED": settled}
    asked = np.where(np.isnan(weighted_setpoint(design))[wired], -1, wired)
    index = text.index_type(matrix.shape[1])
    return "\n".join(
        [
            f"/* {unit.origin} */\n",
            text.defines(constants),
            text.array("static const real design_setpoint[]", unit.reals(design.setpoint)),
            text.array("static const long asked[]", text.wholes(asked)),
            text.structs("static const struct limits limits[]", ends),
            text.structs("static const struct line lines[]", lines),
            text.array(f"static const {index} columns[]", text.wholes(matrix.indices)),
            text.array("static const real slopes[]", unit.reals(matrix.data)),
        ]
    )
