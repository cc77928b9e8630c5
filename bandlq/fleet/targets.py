"""Check a new set point or design against the fleet that is to run it."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from bandlq.fleet.status import label
from bandlq_controller.config.channels import Channels
from bandlq_controller.config.law import ABSURD
from bandlq_deploy.fleet.cut import plant_names
from bandlq_deploy.fleet_file import FleetFile
from bandlq_design.design import Design, require_design
from bandlq_design.sampled.period import instability, sampled_loop
from bandlq_model.arrays import Floats, MatrixLike, as_vector
from bandlq_model.errors import InputError

Setpoint: TypeAlias = MatrixLike | Mapping[str | int, float]


def setpoint_vector(setpoint: Setpoint, present: Floats, names: tuple[str, ...]) -> Floats:
    """Sensors that a mapping leaves out stay at their `present` set point."""
    if isinstance(setpoint, Mapping):
        sensors = Channels("sensor", present.size, names)
        changes = {sensors.of_key(key): value for key, value in setpoint.items()}
        if len(changes) < len(setpoint):
            raise InputError("The set point names a sensor twice.")
        setpoint = [changes.get(number, value) for number, value in enumerate(present.tolist())]
    wanted = as_vector(setpoint, present.size, "setpoint", "sensor")
    if abs(wanted).max() >= ABSURD:
        raise InputError(f"The setpoint must be within ±{ABSURD:g}.")
    return wanted


def check_update(fleet: FleetFile, running: Design, new: Design) -> None:
    """An update changes neither the wiring nor the period."""
    require_design(new)
    _check_channels(fleet, running, new)
    wired = np.concatenate([member.sensors for member in fleet.gateways])
    for sensor in np.setdiff1d(new.K.indices, wired)[:1]:
        raise InputError(
            f"The new design uses sensor {label(sensor, fleet.sensor_names)!r}, which is wired to "
            "no gateway. Wire it and write the fleet anew, or design with fewer neighbours."
        )
    if new.period != fleet.period_s:
        loop = sampled_loop(new.plant, new.K, fleet.period_s, new.Ki)
        if not loop.stable:
            raise InputError(
                f"The fleet runs at a period of {fleet.period_s:g} s, and there "
                f"{instability(loop)}. Design with period = {fleet.period_s:g}, or write the "
                "fleet anew."
            )


def _check_channels(fleet: FleetFile, running: Design, new: Design) -> None:
    old, plant = running.plant, new.plant
    rewire = "An update cannot change the wiring, so write the fleet anew."
    for noun, was, now, old_names, new_names in zip(
        ("actuator", "sensor"),
        (old.B.T.tocsr(), old.C),
        (plant.B.T.tocsr(), plant.C),
        (fleet.actuator_names, fleet.sensor_names),
        plant_names(new),
        strict=True,
    ):
        if now.shape[0] != was.shape[0]:
            raise InputError(
                f"The new design has {now.shape[0]} {noun}s, and the fleet {was.shape[0]}. {rewire}"
            )
        for number, (before, after) in enumerate(zip(old_names, new_names, strict=False)):
            if before != after:
                raise InputError(
                    f"The {noun} {number} is {after!r} in the new design, and {before!r} in the "
                    f"fleet. {rewire}"
                )
        if now.shape == was.shape and not (old_names and new_names):  # the same mesh, presumably
            shared = abs(was).multiply(abs(now)).sum(axis=1)
            for number in np.flatnonzero((shared == 0) & (abs(was).sum(axis=1) > 0))[:1]:
                raise InputError(
                    f"The {noun} {label(number, old_names)!r} sits on other nodes in the new "
                    f"design. {rewire}"
                )
