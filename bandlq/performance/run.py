"""The figures of a run, from its trace."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from bandlq.performance.channels import actuators_of, sensors_of
from bandlq.performance.effort import at_limit, energy
from bandlq.performance.response import Aim, moves
from bandlq.performance.spread import Body, sensor_spread, sensor_spreads
from bandlq_design.design import Design
from bandlq_model.arrays import Floats
from bandlq_model.plant.plant import Plant
from bandlq_plant_sim.experiment import Trace


def run_performance(
    design: Design, trace: Trace, aims: Sequence[Aim], period_s: float
) -> dict[str, Any]:
    """What `run.json` holds under `performance`. It is of the true values, not of faulty ones."""
    plant, actuators = design.plant, actuators_of(design.plant)
    limited = at_limit(trace.u, design.limits, period_s, actuators)
    used = energy(applied(trace), period_s, actuators)
    return {
        "start": [float(trace.y[0].min()), float(trace.y[0].max())],
        "moves": [asdict(move) for move in moves(trace.t, trace.y, aims, sensors_of(plant))],
        "spread": {"sensors": _at_sensors(plant, trace, aims), "body": _over_body(plant, trace)},
        "at_limit": limited and asdict(limited),
        "energy": used and asdict(used),
    }


def applied(trace: Trace) -> Floats:
    return trace.u if trace.u_applied is None else trace.u_applied


def _at_sensors(plant: Plant, trace: Trace, aims: Sequence[Aim]) -> dict[str, Any]:
    parts = zip(np.split(trace.y, [aim.start for aim in aims[1:]]), aims, strict=True)
    most = int(np.concatenate([sensor_spreads(plant, y, a.setpoint) for y, a in parts]).argmax())

    def at(step: int) -> dict[str, Any]:
        setpoint = next(aim for aim in reversed(aims) if aim.start <= step).setpoint
        return asdict(sensor_spread(plant, trace.y[step], setpoint)) | {"t_s": float(trace.t[step])}

    profile = any(np.ptp(aim.setpoint) for aim in aims)
    return {"end": at(trace.t.size - 1), "most": at(most), "about_a_profile": profile}


def _over_body(plant: Plant, trace: Trace) -> dict[str, Any]:
    body, states = Body(plant), {trace.t.size - 1: trace.x_end}
    if trace.x_steps is not None and trace.x is not None:
        states |= dict(zip(trace.x_steps.tolist(), trace.x, strict=True))

    def at(step: int) -> dict[str, Any]:
        return asdict(body.spread(states[step])) | {"t_s": float(trace.t[step])}

    most = max(states, key=lambda step: np.ptp(body.values(states[step])))
    return {"end": at(trace.t.size - 1), "most": at(most)}
