"""The plant as a test has it: off its model, and under loads that the design does not know."""

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import Floats, as_vector
from bandlq_model.errors import InputError, located
from bandlq_model.plant.load import as_initial, as_load
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import displacements, node_count
from bandlq_plant_sim.faults.script import Faults, Load, Span


class TruePlant:
    """Raises InputError if the faults do not fit the model."""

    def __init__(
        self,
        model: Plant,
        known_load: Floats | None,
        ambient_load: Floats | None,
        initial: Floats | None,
        faults: Faults,
    ) -> None:
        self._model, self._known, self._dead = model, known_load, faults.dead_actuator
        with located("[plant]"):
            gains = as_vector(faults.plant.B, model.actuators, "B", "actuator")
        self.plant = model
        if faults.plant:
            body = model.body
            A, E = self._scaled(body.A, faults.plant.A), self._scaled(body.E, faults.plant.E)
            self.plant = Plant(A, body.B @ sp.diags_array(gains), body.C, E, lags=model.lags)
            if known_load is not None and ambient_load is not None:
                self._known = known_load + (faults.plant.A - 1) * ambient_load
        if faults.plant.initial is not None:
            with located("[plant]"):
                initial = as_initial(self.plant, self._known, faults.plant.initial)
        self.start = np.zeros(model.states) if initial is None else initial
        with located("[[load]]"):
            loads = [(Span(), self._known), *((load, self._vector(load)) for load in faults.load)]
        self._loads = [(span, vector) for span, vector in loads if vector is not None]

    def load(self, step: int) -> Floats | None:
        total = None
        for span, vector in self._loads:
            if span.covers(step):
                total = vector if total is None else total + vector
        return total

    def load_columns(self) -> Floats:
        """States × loads. The `load` of a step is the sum of those that `loads_on` picks."""
        return np.reshape([vector for _, vector in self._loads], (-1, self.plant.states)).T

    def loads_on(self, step: int) -> list[bool]:
        return [span.covers(step) for span, _ in self._loads]

    def applied(self, step: int, u: Floats) -> Floats:
        """What the actuators do when they are told `u`."""
        for dead in self._dead:
            if dead.covers(step):
                u = u.copy()
                u[dead.actuators] = dead.value
        return u

    def _scaled(self, matrix: sp.csr_array, factor: float) -> sp.csr_array:
        """The rows that say that a velocity is the rate of a displacement are no model."""
        exact = np.arange(self._model.body.states) < (displacements(self._model) or 0)
        return sp.diags_array(np.where(exact, 1.0, factor)) @ matrix

    def _vector(self, load: Load) -> Floats | None:
        if load.nodes is None:
            return as_load(self._model, load.value)
        values = np.zeros(node_count(self._model))
        if load.nodes.max(initial=0) >= values.size:
            raise InputError(f"There is no node {load.nodes.max()}: the last is {values.size - 1}.")
        np.add.at(values, load.nodes, as_vector(load.value, load.nodes.size, "value", "node"))
        return as_load(self._model, values)
