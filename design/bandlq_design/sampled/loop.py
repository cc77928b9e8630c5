"""One period of the linear loop, as a map of the plant's and the controllers' memory."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels.vectors import Multiplier
from bandlq_design.linalg.dense import SMALL
from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_design.spectra.arnoldi import Map
from bandlq_model.arrays import Floats, distinct
from bandlq_model.plant.integrator import TOLERANCE, Integrator, accurate_integrator
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import is_second_order

_Step = Callable[[Floats, Floats], Floats]
_DENSE_STEP_UP_TO = 500  # states, for which Φ and Γ are quicker than sparse solves
# Without ringing, the integrator errs only in modes that die within a period.
_COARSE_TOLERANCE = 1e-2


class Loop:
    """u = −gain · (K y + Ki Σ period · y), summed up to and with the present sample.

    The sums are kept by sensor or by actuator, whichever are fewer. The others would be
    redundant, and add poles at 1 that no reading excites.
    """

    def __init__(self, plant: Plant, K: sp.csr_array, Ki: sp.csr_array | None = None) -> None:
        self.plant, self.K = plant, K
        Ki = sp.csr_array(K.shape) if Ki is None else Ki
        self._state_weight = weight = _balancing_weights(self.plant)
        B, C = self.plant.B, self.plant.C
        self._input_weight = _positive(np.sqrt((B * B).T @ weight**2))
        rate = (abs(Ki).sum() or 1.0) / (abs(self.K).sum() or 1.0)
        sensor_weight = rate / _positive(np.sqrt((C * C) @ weight**-2))
        sensors, actuators = distinct(Ki.indices), np.flatnonzero(np.diff(Ki.indptr))
        if sensors.size <= actuators.size:
            summed, applied = sp.eye_array(plant.sensors, format="csr")[sensors], Ki[:, sensors]
        else:
            summed, applied = (
                Ki[actuators],
                sp.eye_array(plant.actuators, format="csr")[actuators].T,
            )
        self._summed = Multiplier(summed)
        self._law = Multiplier(sp.hstack([self.K, applied], format="csr"))
        self._sum_weight = ((summed * summed) @ sensor_weight**-2) ** -0.5
        rings = is_second_order(plant)
        self._tolerance = TOLERANCE if rings or plant.states <= SMALL else _COARSE_TOLERANCE
        self._solver = partial(quick_solver, tolerance=1e-8 if rings else 1e-4)
        self._dense = plant.states <= (SMALL if rings else _DENSE_STEP_UP_TO)
        self._whole = lru_cache(1)(self._whole_period)

    def period_map(self, period_s: float, late: float, gain: float = 1.0) -> tuple[Map, int]:
        """The map and its size, if each command acts `late` periods after its sample.

        Its entries are weighted to count alike in a norm, whatever their units.
        """
        plant, waiting = self.plant, math.ceil(late)
        advance, substeps = self._whole(period_s)
        # The newer of two commands acts for this last part of the period.
        share = waiting - late
        finish = self._from_rest(share * period_s, math.ceil(share * substeps)) if share else None
        commands = np.tile(period_s * self._input_weight, waiting)
        weight = np.concatenate([self._state_weight, self._sum_weight, commands])
        n, m, ends = plant.states, plant.actuators, plant.states + self._sum_weight.size

        def apply(weighted: Floats) -> Floats:
            memory = (weighted.T / weight).T
            y = plant.C @ memory[:n]
            sums = memory[n:ends] + period_s * self._summed(y)
            queue = np.concatenate([-gain * self._law(np.concatenate([y, sums])), memory[ends:]])
            x = advance(memory[:n], queue[-m:])
            if finish:
                x += finish(queue[-2 * m : -m] - queue[-m:])
            return (np.concatenate([x, sums, queue[:-m]]).T * weight).T

        return apply, weight.size

    def _whole_period(self, period_s: float) -> tuple[_Step, int]:
        plant = self.plant
        integrator, _ = accurate_integrator(plant, period_s, self._tolerance, self._solver)
        if not self._dense:
            return integrator.advance, integrator.substeps
        unit = np.eye(plant.states + plant.actuators)
        step = integrator.advance(unit[: plant.states], unit[plant.states :])
        return lambda x, u: step @ np.concatenate([x, u]), integrator.substeps

    def _from_rest(self, duration_s: float, substeps: int) -> Map:
        plant = self.plant
        integrator = Integrator(plant, duration_s, substeps, self._solver)

        def response(u: Floats) -> Floats:
            return integrator.advance(np.zeros((plant.states, *u.shape[1:])), u)

        return response(np.eye(plant.actuators)).dot if self._dense else response


def _balancing_weights(plant: Plant) -> Floats:
    """Weights for the states that give each row of A the size of its column (Osborne, 1960)."""
    squares, weight = plant.A * plant.A, np.ones(plant.states)
    for _ in range(20):
        rows, columns = weight**2 * (squares @ weight**-2), (squares.T @ weight**2) / weight**2
        both = (rows > 0) & (columns > 0)
        weight[both] *= (columns[both] / rows[both]) ** 0.125
    return weight


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, 1.0)
