"""A design's gateways around its exact sampled plant, in this process and without sockets."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.linalg

from bandlq_controller.config.program import Program
from bandlq_controller.config.sections import Safety
from bandlq_controller.core.gateway import Gateway, Kept, Reading
from bandlq_controller.core.interlock import Switch
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_deploy.fleet.programs import cut_program
from bandlq_deploy.fleet_file import Member
from bandlq_design.courses.course import plan_course, transfer_seconds
from bandlq_design.courses.recipe import Recipe
from bandlq_design.partition import partition_law


@lru_cache(8)
def sampled(plant, period_s, E, A, body_only):
    """The step of the state, and the step's gain on a constant force."""
    mass, stiffness = plant.E.toarray(), plant.A.toarray()
    n = plant.body.states if body_only else plant.states
    mass[:n, :n] *= E
    stiffness[:n, :n] *= A
    hold = scipy.linalg.expm(period_s * np.linalg.solve(mass, stiffness))
    return hold, (hold - np.eye(plant.states)) @ np.linalg.inv(stiffness)


class Loop:
    """`E`, `A` and `B` are factors by which the plant differs from the design's model.

    With `as_built` they leave the lags alone, and the run begins at the design's initial state.
    """

    def __init__(self, design, gateways=2, E=1.0, A=1.0, B=1.0, as_built=False, **safety):
        plant, self.design, self._safety = design.plant, design, Safety(**safety)
        self._split = partition_law(design.law, gateways)
        self.gateways = {each.name: Gateway(each, boot=1) for each in self._configs(design)}
        self._hold, self._gain = sampled(plant, design.period, E, A, as_built)
        self._B, self._known = plant.B.toarray() * B, 0 if design.load is None else design.load * A
        self.x, self.y, self.u, self.modes = np.zeros(plant.states), [], [], []
        if as_built and design.initial is not None:
            self.x = design.initial
        self.away, self._serial = {}, 0

    def _configs(self, design):
        addresses = ["tcp://127.0.0.1:1"] * self._split.gateways
        return gateway_configs(
            design, self._split, addresses, "", design.period, safety=self._safety
        )

    def retarget(self, setpoint):
        for config in self._configs(self.design.retarget(setpoint)):
            gateway = self.gateways[config.name]
            gateway.adopt(replace(gateway.config, law=config.law), now=0)
        return self

    def order(self, recipe=None, manual=None, start_s=0.0, run="r", names=None):
        """A recipe as (times, set points), and commands by hand as {actuator: value}."""
        design, held = self.design, None
        times, values = recipe or ([0], [design.setpoint])
        rows = np.array([np.broadcast_to(each, design.y_ss.shape) for each in values], float)
        program = Program(run, start_s, "recipe", float(times[-1])) if recipe else Program()
        if manual:
            held = np.full(design.plant.actuators, np.nan)
            held[list(manual)] = list(manual.values())
            seconds = transfer_seconds(design, min(manual), design.period)
            program = replace(program, manual=held, hands=str(manual), transfer_s=seconds)
        self.course = plan_course(design, Recipe(np.array(times, float), rows), design.period, held)
        configs = self._configs(self.course.anchor)
        laws = [(Member(c.name, c.sensors, c.law.actuators), c.law) for c in configs]
        shares = cut_program(program, self.course, laws)
        for config, share in zip(configs, shares, strict=True):
            if names is None or config.name in names:
                gateway = self.gateways[config.name]
                gateway.adopt(replace(gateway.config, law=config.law, program=share), now=0)
        return self

    def update(self, design, names=None):
        """Only the gateways `names` take it, if they are given."""
        self.design = design
        for config in self._configs(design):
            if names is None or config.name in names:
                gateway = self.gateways[config.name]
                revision = gateway.config.revision + 1
                self._deliver(gateway.adopt(replace(config, revision=revision), now=0))
        return self

    def switch(self, stopped):
        """A stop, or a resume."""
        self._serial += 1
        for gateway in self.gateways.values():
            gateway.switch(Switch(self._serial, stopped, gateway.protection.interlock.trips), 0)
        return self

    def announce(self):
        """Tell the neighbours of stops and trips, as the daemons do between two periods."""
        self._deliver([g.hello(peer) for g in self.gateways.values() for peer in g.links])

    def kill(self, name):
        self.away[name] = self.gateways.pop(name)
        return self

    def restart(self, name):
        old = self.away.pop(name)
        position = old.sequencer.clock.position
        kept = Kept(old.protection.interlock, old.controllers.memory(), position)
        self.gateways[name] = Gateway(old.config, old.boot + 1, kept)
        return self

    def run(self, steps, read=lambda y: y, load=0.0, act=lambda u: u, lost=None):
        """`read` and `act` stand for faulty sensors and actuators. `lost()` drops a frame."""
        plant, away = self.design.plant, tuple(self.away)
        for _ in range(steps):
            y, step = plant.C @ self.x, len(self.y)
            seen, u, modes = read(y.copy()), np.zeros(plant.actuators), np.zeros(plant.actuators)
            for gateway in self.gateways.values():
                reading = Reading(step, seen[gateway.config.sensors], 1.0, away=away)
                self._deliver(each for each in gateway.sample(reading, 0) if not (lost and lost()))
            for gateway in self.gateways.values():
                command, rows = gateway.tick(1.0), gateway.config.law.actuators
                u[rows], modes[rows] = command.values, command.modes
            self.advance(act(u), load)
            self.y.append(y), self.u.append(u), self.modes.append(modes)
        return self

    def advance(self, u, load=0.0):
        self.x = self._hold @ self.x + self._gain @ (self._B @ u + self._known + load)

    def _deliver(self, frames):
        for frame in frames:
            if frame.peer in self.gateways:
                self.gateways[frame.peer].receive(frame.data)

    def errors(self, start=0):
        """Each step's readings less the design's targets."""
        return np.array(self.y[start:]) - self.design.y_ss

    @property
    def suspects(self):
        return sorted(n for each in self.gateways.values() for n in each.protection.suspects)

    @property
    def causes(self):
        suspects = (each.protection.suspects for each in self.gateways.values())
        return {n: fault for each in suspects for n, fault in each.items()}

    @property
    def runaways(self):
        return sum(each.counts["runaway"] for each in self.gateways.values())


def reading(sensor, value):
    """For `Loop.run`: that sensor reads `value`, whatever the plant does."""

    def read(y):
        y[sensor] = value
        return y

    return read


def noisy(read, sigma, resolution=0.0, seed=0):
    random = np.random.default_rng(seed)

    def spoilt(y):
        y = read(y) + sigma * random.standard_normal(y.size)
        return resolution * np.rint(y / resolution) if resolution else y

    return spoilt
