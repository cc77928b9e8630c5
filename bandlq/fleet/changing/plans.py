"""All that the gateways are to run: the law at its set point, and the program on top of it."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from bandlq.fleet.change import Start
from bandlq.fleet.status import label, manual_values
from bandlq.fleet.targets import weighted_setpoint
from bandlq_controller.changes.orders import Order
from bandlq_controller.config.program import Program
from bandlq_deploy.fleet.history import History, Schedule
from bandlq_deploy.fleet_file import FleetFile
from bandlq_deploy.operator.change_frames import orders_for
from bandlq_design.courses.course import Course, plan_course
from bandlq_design.courses.recipe import Recipe
from bandlq_design.design import Design
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError, InputError


class Plan:
    """For the last stage of `history`, whose design this is.

    `asked` has the set points that the gateways hold against their limits, with NaN for the rest.
    `course` is that of the history's recipe, if it is known already.
    """

    def __init__(
        self, fleet: FleetFile, history: History, design: Design, course: Course | None = None
    ) -> None:
        self._fleet, self.history, self.design = fleet, history, design
        setpoint, schedule = history.stages[-1].setpoint, history.recipe
        self.target = design if setpoint is None else design.retarget(setpoint)
        self.asked, self.warnings = weighted_setpoint(self.target), list[str]()
        self.held = self._held()
        self.start: Start | None = None
        recipe = None
        if schedule and not schedule.held:
            recipe = recipe_of(schedule, design.plant.sensors).since(schedule.resumed_s)
        elif history.manual:
            recipe = Recipe.constant(self.target.setpoint)
        self.course = course or (self._course(recipe) if recipe else None)
        self.program = self._program()

    def with_program(self, program: Program) -> "Plan":
        plan = copy(self)
        plan.program = program
        return plan

    def orders(self, name: str, revision: int) -> dict[str, Order]:
        law = self.course.anchor if self.course else self.target
        rules = self.asked, self.program, self.course
        return orders_for(self._fleet, law, self.design.id, name, revision, *rules)

    def recipe_status(self) -> dict[str, Any] | None:
        if (schedule := self.history.recipe) is None:
            return None
        times = {"at_s": schedule.known_s, "duration_s": float(schedule.times[-1])}
        return {"name": schedule.name, "state": "held" if schedule.held else "running"} | times

    def manual_values(self) -> dict[str | int, float]:
        return manual_values(self._fleet, self.history)

    def floating_readings(self) -> dict[str | int, float]:
        if self.course is None:
            return {}
        last, names = self.course.readings.setpoints[-1], self._fleet.sensor_names
        return {label(n, names): float(last[n]) for n in np.flatnonzero(self.course.floating)}

    def _course(self, recipe: Recipe) -> Course:
        """A tank whose inflow is held by hand has no steady state, and still can be held so."""
        if self.held is not None:
            with suppress(DesignError):
                return plan_course(self.design, recipe, self._fleet.period_s, self.held)
        return plan_course(self.design, recipe, self._fleet.period_s, None)

    def _held(self) -> Floats | None:
        if self.history.manual is None:
            return None
        held, limits = held_commands(self.history, self.design), self.design.limits
        for n in np.flatnonzero((held < limits.low) | (held > limits.high))[:1]:
            unit = f" {self.design.plant.actuator_units[n]}".rstrip()
            raise InputError(
                f"The manual value of {held[n]:g}{unit} for the actuator "
                f"{label(n, self._fleet.actuator_names)!r} is outside its limits, "
                f"{limits.low[n]:g} to {limits.high[n]:g}{unit}."
            )
        return held

    def _program(self) -> Program | None:
        schedule, manual, program = self.history.recipe, self.history.manual, Program()
        if schedule:
            program = Program(recipe=schedule.name, duration_s=float(schedule.times[-1]))
            if schedule.held:
                program = replace(program, held_s=schedule.known_s)
            else:
                program = replace(program, run=schedule.run, start_s=schedule.known_s)
        if manual:
            hands = f"{hash((*manual.actuators.tolist(), *manual.values.tolist())):x}"
            program = replace(program, manual=self.held, hands=hands, transfer_s=manual.transfer_s)
        return program if schedule or manual else None


def held_commands(history: History, design: Design) -> Floats:
    """NaN for the actuators that are automatic."""
    held = np.full(design.plant.actuators, np.nan)
    if history.manual:
        held[history.manual.actuators] = history.manual.values
    return held


def recipe_of(schedule: Schedule, sensors: int) -> Recipe:
    return Recipe(schedule.times, np.broadcast_to(schedule.rows(), (schedule.times.size, sensors)))
