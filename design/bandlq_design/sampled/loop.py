"""One period of the linear loop, as a map of the plant's and the controllers' memory."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels.vectors import Multiplier
from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_design.linalg.resolvent import Resolvents
from bandlq_design.sampled.hold import Hold
from bandlq_design.spectra.arnoldi import Map
from bandlq_model.arrays import Floats, distinct
from bandlq_model.linalg import growth
from bandlq_model.plant.plant import Plant


class Loop:
    """u = −gain · (K y + Ki Σ period · y), summed up to and with the present sample.

    The plant and the gains are natural. The sums are kept by sensor or by actuator, whichever are
    fewer. The others would be redundant, and add poles at 1 that no reading excites.
    """

    def __init__(self, plant: Plant, K: sp.csr_array, Ki: sp.csr_array | None = None) -> None:
        self.plant, self.K, self.hold = plant, K, Hold(plant)
        self.Ki = Ki = sp.csr_array(K.shape) if Ki is None else Ki
        B, C = plant.B, plant.C
        self.input_weight = _positive(np.sqrt((B * B).sum(axis=0)))
        sensors, actuators = distinct(Ki.indices), np.flatnonzero(np.diff(Ki.indptr))
        if sensors.size <= actuators.size:
            summed, applied = sp.eye_array(plant.sensors, format="csr")[sensors], Ki[:, sensors]
        else:
            summed = Ki[actuators]
            applied = sp.eye_array(plant.actuators, format="csr")[actuators].T
        self.read, self.summed = Multiplier(C), Multiplier(summed)
        self.law = Multiplier(sp.hstack([K, applied], format="csr"))
        # A sum drives the states as strongly as they feed it, whatever the size of K.
        drives = _positive((applied * applied).T @ self.input_weight**2)
        fed = _positive((summed * summed) @ (C * C).sum(axis=1))
        self.sum_weight = (drives / fed) ** 0.25

    @cached_property
    def feedback_rate(self) -> float:
        """The spectral radius of E⁻¹ B K C. It is zero where no sensor sits on an actuator."""
        plant, solve = self.plant, quick_solver(self.plant.E, 1e-3)
        K = Multiplier(self.K)
        return growth(lambda x: solve(plant.B @ K(self.read(x))), plant.states)

    @cached_property
    def rate(self) -> float:
        """That rate, or the size of the continuous loop's slowest pole if that is larger."""
        plant, fast = self.plant, self.feedback_rate
        loop = Resolvents(plant, self.K @ plant.C, 1e-3)

        def nearest(shift: float, products: int) -> float:
            return 1 / growth(lambda x: loop.solve(shift, plant.E @ x), plant.states, products)

        # A shift spares a large plant its factors.
        if fast and nearest(fast, 8) < 1.4 * fast:
            return fast
        return max(fast, nearest(0.0, 60))


class PeriodMap:
    """The map of one period, if each command acts `late` periods after its sample.

    Its entries are weighted to count alike in a norm. `error` and `smooth` are those of its `Step`.
    """

    def __init__(
        self, loop: Loop, period_s: float, late: float, tolerance: float, gain: float = 1.0
    ) -> None:
        self._loop, self._period_s, self._gain = loop, period_s, gain
        self._waiting = waiting = math.ceil(late)
        whole = loop.hold.step(period_s, tolerance)
        # The newer of two commands acts for this last part of the period.
        self._share = waiting - late
        last = loop.hold.step(self._share * period_s, tolerance) if self._share else None
        self._advance, self._finish = whole.advance, last and last.advance
        self.error, self.smooth = max(whole.error, last.error if last else 0.0), whole.smooth
        commands = np.tile(period_s * loop.input_weight, waiting)
        self._weight = np.concatenate([np.ones(loop.plant.states), loop.sum_weight, commands])
        self._ends = loop.plant.states, loop.plant.states + loop.sum_weight.size
        self.size = self._weight.size

    def __call__(self, weighted: Floats) -> Floats:
        loop, m = self._loop, self._loop.plant.actuators
        x, sums, queue = np.split((weighted.T / self._weight).T, self._ends)
        y = loop.read(x)
        if sums.size:
            sums = sums + self._period_s * loop.summed(y)
        queue = np.concatenate([-self._gain * loop.law(np.concatenate([y, sums])), queue])
        x = self._advance(x, queue[-m:])
        if self._finish:
            x += self._finish(np.zeros(x.shape), queue[-2 * m : -m] - queue[-m:])
        return np.asarray((np.concatenate([x, sums, queue[:-m]]).T * self._weight).T)

    def rough_resolvent(self, z: float) -> Map:
        """Nearly (z − M)⁻¹ for a z just above 1, with the plant stepped by Euler's implicit rule.

        It is right for the slow poles, and within 30% for the fast ones unless they ring.
        """
        loop, plant, T, waiting = self._loop, self._loop.plant, self._period_s, self._waiting
        lag = self._gain * z**-waiting * (1 + self._share * (z - 1))
        gain = lag / z * (loop.K + T * z / (z - 1) * loop.Ki) @ plant.C
        closed = Resolvents(plant, sp.csr_array(gain), 1e-3)

        def memory_of(y: Floats, to_sums: Floats, to_queue: Floats) -> tuple[Floats, list[Floats]]:
            added = T * loop.summed(y)
            sums = (to_sums + added) / (z - 1)
            commands = [-self._gain * loop.law(np.concatenate([y, sums + added]))]
            for given in to_queue.reshape(waiting, plant.actuators):
                commands.append((given + commands[-1]) / z)
            return sums, commands

        def solve(weighted: Floats) -> Floats:
            b, *rest = np.split(weighted / self._weight, self._ends)
            given = memory_of(np.zeros(plant.sensors), *rest)[1][-2:]
            u = given[-1] + self._share * (given[0] - given[-1])
            right = plant.E @ b / T - plant.A @ b + plant.B @ u
            x = closed.solve((z - 1) / (z * T), right / z)
            sums, commands = memory_of(loop.read(x), *rest)
            return np.asarray(np.concatenate([x, sums, *commands[1:]]) * self._weight)

        return solve


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, 1.0)
