"""The constant tables of `bandlq_targets.c`."""

import numpy as np
import scipy.sparse as sp

from bandlq.codegen import text
from bandlq.codegen.single import ranges
from bandlq.codegen.unit import Unit
from bandlq.fleet.targets import weighted_setpoint
from bandlq_design.courses.slopes import Slopes
from bandlq_model.arrays import Floats

_MOST_ROUNDS, _MOST_STEPS = 500, 200
_SETTLED, _SETTLED_SINGLE = 1e-13, 3e-7
_SLACK = 0.01  # of an actuator's range


def own_part(unit: Unit, slopes: Slopes) -> Slopes:
    law, (m, p) = unit.config.law, unit.design.K.shape
    states = law.observer.states[: law.observer.size] if law.observer else law.actuators[:0]
    return slopes.part(np.concatenate([law.actuators, m + unit.core.sensors, m + p + states]))


def slope_tables(unit: Unit, slopes: Slopes) -> str:
    """`slopes` is its own part."""
    design, wired, limited, last = unit.design, unit.config.sensors, slopes.limited, slopes.maps[-1]
    matrix = sp.vstack([each.matrix for each in slopes.maps], format="csr")
    starts = unit.reals([each.start for each in slopes.maps])
    constants = {
        "BY_COMMANDS": int(last.by_commands),
        "FIRST_TEST": last.start.size * (len(slopes.maps) - 1),
        "MOST_ROUNDS": min(20 + 4 * limited.size, _MOST_ROUNDS),
        "MOST_STEPS": min(10 + 3 * limited.size, _MOST_STEPS),
        "SETTLED": unit.reals(_SETTLED_SINGLE if unit.single else _SETTLED)[0],
    }

    def limits(name: str, low: Floats, high: Floats, **more: Floats) -> str:
        fields = {key: unit.reals(each) for key, each in {"low": low, "high": high, **more}.items()}
        return text.structs(f"static const struct limit {name}[]", fields)

    low, high = design.limits.low[limited], design.limits.high[limited]
    zero, slack = design.u_ss[limited] * last.by_commands, _SLACK * ranges(design)[limited]
    asked = np.where(np.isnan(weighted_setpoint(design))[wired], -1, wired)
    lines = {"start": starts, "first": text.wholes(matrix.indptr)}
    index = text.index_type(matrix.shape[1])
    return "\n".join(
        [
            f"/* {unit.origin} */\n",
            text.defines(constants),
            text.array("static const real design_setpoint[]", unit.reals(design.setpoint)),
            text.array("static const long asked[]", text.wholes(asked)),
            limits("own_limits", *unit.limits),
            limits("plant_limits", low, high),
            limits("limits", low - zero, high - zero, weight=last.weights, slack=slack),
            text.structs("static const struct line lines[]", lines),
            text.array(f"static const {index} columns[]", text.wholes(matrix.indices)),
            text.array("static const real slopes[]", unit.reals(matrix.data)),
        ]
    )
