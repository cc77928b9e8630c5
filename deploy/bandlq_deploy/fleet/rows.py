"""Take one gateway's rows out of a design's law."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_controller.config.law import Law
from bandlq_controller.frames import Floats, Indices
from bandlq_deploy.fleet.tables import Table
from bandlq_deploy.fleet.zones import ZoneCutter
from bandlq_deploy.fleet_file import Member
from bandlq_design.design import Design
from bandlq_design.integral.partners import partners
from bandlq_design.sampled.expectations import state_at_rest


class Rows:
    """What all gateways have in common is found once, and only if the law needs it."""

    def __init__(self, design: Design) -> None:
        self._design, self._law = design, design.law
        self._heard = self._law.heard()

    @cached_property
    def x_rest(self) -> Floats:
        design = self._design
        return state_at_rest(design.plant, design.load if design.cost.open_loop_stable else None)

    @cached_property
    def y_rest(self) -> Floats:
        return np.asarray(self._design.plant.C @ self.x_rest)

    def of(self, member: Member) -> Law:
        """Its sensors include all that are wired to it, which only its neighbours may use."""
        design, whole, actuators = self._design, self._law, member.actuators
        sensors = np.union1d(self._heard[actuators].indices, member.sensors).astype(np.int64)
        table = Table((self._zones.sensors if whole.observer else whole.K)[actuators])
        law = Law(
            actuators=actuators,
            sensors=sensors,
            gains=table.entries(whole.K, actuators),
            columns=table.places(sensors),
            u_ss=design.u_ss[actuators],
            y_ss=design.y_ss[sensors],
            low=design.limits.low[actuators],
            high=design.limits.high[actuators],
            # Its pattern lies within K's.
            integral_gains=None if whole.Ki is None else table.entries(whole.Ki, actuators),
        )
        if whole.Ki is not None and law.gains.size:
            law = self._with_sums(law, whole.Ki)
        if whole.observer:
            law = replace(law, observer=self._zones.of(actuators, sensors, table))
        return law

    @cached_property
    def _zones(self) -> ZoneCutter:
        return ZoneCutter(self._design, self.x_rest)

    @cached_property
    def _partners(self) -> Indices:
        return partners(self._law.Ki)

    def _with_sums(self, law: Law, Ki: sp.csr_array) -> Law:
        rows, integral = law.actuators, self._design.integral
        answered = law.sensors[law.columns] == self._partners[rows, None]
        law = replace(law, partners=answered.argmax(axis=1))
        if integral:
            law = replace(law, integral_s=np.full(rows.size, integral.time_constant_s))
        if (approach_s := self._law.approach_s) is None:
            return law
        way = abs(Ki[rows]) @ abs(self.y_rest - self._design.y_ss)
        return replace(law, approach_s=np.full(rows.size, float(approach_s)), approach_way=way)
