"""Turn each thing that an operator can ask for into a plan.

Each takes the history with its recipe's present time, and the design of its last stage.
"""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from bandlq.fleet.change import Start
from bandlq.fleet.changing.plans import Plan, held_commands, recipe_of
from bandlq.fleet.changing.recipes import RecipeLike, as_recipe, ramp_to
from bandlq.fleet.present import Present
from bandlq.fleet.status import label
from bandlq.fleet.targets import Setpoint, course_doubts, out_of_reach, setpoint_vector
from bandlq_controller.config.channels import Channels
from bandlq_deploy.fleet.history import History, Manual, Schedule
from bandlq_deploy.fleet_file import FleetFile
from bandlq_design.courses.course import Course, transfer_seconds
from bandlq_design.courses.recipe import Recipe
from bandlq_design.design import Design
from bandlq_model.arrays import Floats, Indices, as_vector
from bandlq_model.errors import InputError, RunError

_UNSTABLE = "This plant is not stable by itself, and may escape with an actuator in manual mode."


def setpoint(fleet: FleetFile, now: History, design: Design, given: Setpoint) -> Plan:
    present = present_setpoint(now, design)
    wanted = setpoint_vector(given, present, fleet.sensor_names)
    plan = Plan(fleet, _at(now, wanted, None), design)
    plan.asked = np.where(wanted != present, wanted, np.nan)
    plan.warnings = list(filter(None, [out_of_reach(plan.target, fleet.sensor_names)]))
    return plan


def ramp(
    fleet: FleetFile,
    now: History,
    design: Design,
    given: Setpoint,
    rate: float | str,
    from_readings: bool,
    present: Present,
) -> Plan:
    start = present_setpoint(now, design)
    wanted = setpoint_vector(given, start, fleet.sensor_names)
    if from_readings:
        if not (known := np.isfinite(off := present.readings(start.size) - start)).any():
            raise RunError("Nothing was changed. No gateway has a reading to start from.")
        start = start + np.median(off[known])
    if not (way := ramp_to(start, wanted, rate, design.plant)).duration_s:
        return setpoint(fleet, now, design, given)
    return _started(fleet, now, design, "ramp", way, present)


def recipe(
    fleet: FleetFile, now: History, design: Design, given: RecipeLike, present: Present
) -> Plan:
    name, way = as_recipe(given, present_setpoint(now, design), design)
    return _started(fleet, now, design, name, way, present)


def steered(fleet: FleetFile, now: History, design: Design, action: str) -> Plan:
    if action not in ("hold", "resume", "end"):
        raise InputError(f'The action must be "hold", "resume" or "end", not {action!r}.')
    if (schedule := now.recipe) is None:
        raise InputError(f"There is no recipe or ramp to {action}: none runs, or it has finished.")
    if action == "resume":
        if schedule.held:
            schedule = replace(schedule, run=_run(), resumed_s=schedule.known_s, held=False)
        last = recipe_of(schedule, design.plant.sensors).setpoints[-1]
        return Plan(fleet, _at(now, last, schedule), design)
    held = replace(schedule, held=True) if action == "hold" else None
    return Plan(fleet, _at(now, present_setpoint(now, design), held), design)


def manual(
    fleet: FleetFile,
    now: History,
    design: Design,
    values: Mapping[str | int, float | None],
    present: Present,
) -> Plan:
    if not (isinstance(values, Mapping) and values):
        raise InputError('Give the manual values by name, such as {"H1": 20}.')
    held, commands = held_commands(now, design), present.commands()
    numbered = [(_actuators(key, fleet), key, value) for key, value in values.items()]
    for numbers, key, value in sorted(numbered, key=lambda each: -each[0].size):
        if value is not None:
            held[numbers] = as_vector(value, 1, f"The manual value of {key!r}", "actuator")
            continue
        for n in numbers[np.isnan(commands[numbers])][:1]:
            name = label(n, fleet.actuator_names)
            raise RunError(f"Nothing was changed. The gateway of {name!r} did not answer.")
        kept = np.clip(commands, design.limits.low, design.limits.high)
        held[numbers] = np.where(np.isnan(held), kept, held)[numbers]
    transfer_s = transfer_seconds(design, int(numbered[0][0][0]), fleet.period_s)
    plan = Plan(fleet, _holding(now, design, held, transfer_s), design)
    plan.warnings = _would_trip(fleet, plan, present)
    plan.warnings += [_UNSTABLE] * (not design.cost.open_loop_stable)
    return plan


def auto(fleet: FleetFile, now: History, design: Design, actuators: Iterable[str | int]) -> Plan:
    held = held_commands(now, design)
    for key in [actuators] if isinstance(actuators, str | int) else actuators:
        held[_actuators(key, fleet)] = np.nan
    transfer_s = now.manual.transfer_s if now.manual else 0
    return Plan(fleet, _holding(now, design, held, transfer_s), design)


def present_setpoint(now: History, design: Design) -> Floats:
    if now.recipe:
        return recipe_of(now.recipe, design.plant.sensors).at(now.recipe.known_s)
    ordered = now.stages[-1].setpoint
    return design.setpoint if ordered is None else ordered


def following(
    fleet: FleetFile,
    now: History,
    design: Design,
    name: str,
    way: Recipe,
    course: Course | None = None,
) -> Plan:
    """A recipe from its start, whatever the gateways read."""
    rows = way.setpoints
    stored = rows if np.ptp(rows, axis=1).any() else rows[:, :1]
    schedule = Schedule(name, _run(), way.times, stored.ravel())
    plan = Plan(fleet, _at(now, rows[-1], schedule), design, course)
    plan.asked = np.where((rows != present_setpoint(now, design)).any(axis=0), rows, np.nan)
    return plan


def _started(
    fleet: FleetFile, now: History, design: Design, name: str, way: Recipe, present: Present
) -> Plan:
    plan = following(fleet, now, design, name, way)
    assert plan.course
    plan.warnings = course_doubts(design, plan.course)
    plan.start = Start(way, present.readings(way.setpoints.shape[1]), present.stopped)
    return plan


def _run() -> str:
    return secrets.token_hex(4)


def _at(now: History, setpoint: Floats, schedule: Schedule | None) -> History:
    *earlier, stage = now.stages
    return replace(now, stages=(*earlier, replace(stage, setpoint=setpoint)), recipe=schedule)


def _actuators(key: str | int, fleet: FleetFile) -> Indices:
    if key == "all" and key not in fleet.actuator_names:
        return np.arange(fleet.actuators)
    return np.array([Channels("actuator", fleet.actuators, fleet.actuator_names).of_key(key)])


def _holding(now: History, design: Design, held: Floats, transfer_s: float) -> History:
    taken = np.flatnonzero(~np.isnan(held))
    units = tuple(design.plant.actuator_units[n] for n in taken)
    return replace(now, manual=Manual(taken, held[taken], transfer_s, units) if units else None)


def _would_trip(fleet: FleetFile, plan: Plan, present: Present) -> list[str]:
    assert plan.course
    plant, rows = plan.design.plant, plan.course.readings.setpoints
    low, high = present.reading_limits(plant.sensors)
    beyond = np.nan_to_num(np.maximum(rows - high, low - rows))
    row, sensor = np.unravel_index(beyond.argmax(), beyond.shape)
    if beyond[row, sensor] <= 0:
        return []
    unit, value = f" {plant.sensor_units[sensor]}".rstrip(), rows[row, sensor]
    limit = high[sensor] if value > high[sensor] else low[sensor]
    return [
        f"With these manual values the sensor {label(int(sensor), fleet.sensor_names)!r} would in "
        f"time read {value:.4g}{unit}, which is beyond its limit of {limit:g}{unit}."
    ]
