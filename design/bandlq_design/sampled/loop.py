"""One period of the linear loop, as a map of the plant's and the controllers' memory."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels.vectors import Multiplier
from bandlq_design.law import Controller, Law, Observer, sum_factors
from bandlq_design.linalg.factors import Factors
from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_design.linalg.resolvent import Resolvents
from bandlq_design.sampled.hold import Hold
from bandlq_design.spectra.arnoldi import Map
from bandlq_model.arrays import Floats
from bandlq_model.linalg import growth
from bandlq_model.plant.plant import Plant

_BALANCING_SWEEPS = 25


class Loop:
    """A plant under the `Law` of K, Ki and the observer. All of them are natural."""

    def __init__(
        self,
        plant: Plant,
        K: sp.csr_array,
        Ki: sp.csr_array | None = None,
        observer: Observer | None = None,
    ) -> None:
        self.plant, self.K, self.law, self.hold = plant, K, Law(K, Ki, observer), Hold(plant)
        B, C = plant.B, plant.C
        self.read, self.controller = Multiplier(C), lru_cache(1)(self._controller)
        self.memory_weight = lru_cache(1)(self._memory_weight)
        self.input_weight = _positive(np.sqrt((B * B).sum(axis=0)))
        # A sum drives the states as strongly as they feed it, whatever the size of K.
        summed, applied = sum_factors(Ki, *K.shape)
        drives = _positive((applied * applied).T @ self.input_weight**2)
        fed = _positive((summed * summed) @ (C * C).sum(axis=1))
        self._sum_weight = (drives / fed) ** 0.25

    def _memory_weight(self, period_s: float) -> Floats:
        """With which the law's states count like the plant's."""
        if self.law.observer is None:
            return self._sum_weight
        # Osborne's balancing. In a map that is far from normal, passing growth looks like a pole.
        law, C = self.controller(period_s)[0], self.plant.C
        among = law.A * law.A
        among -= sp.diags_array(among.diagonal())
        fed = (law.B * law.B) @ (C * C).sum(axis=1)
        drives = (law.C * law.C).T @ (period_s * self.input_weight) ** 2
        square = np.ones(fed.size)
        for _ in range(_BALANCING_SWEEPS):
            into, out_of = among @ (1 / square) + fed, among.T @ square + drives
            linked = (into > 0) & (out_of > 0)
            square[linked] = np.sqrt(square[linked] * np.sqrt(out_of[linked] / into[linked]))
        return np.sqrt(square)

    def _controller(self, period_s: float) -> tuple[Controller, Multiplier]:
        """The matrices, and the map from (z, y) to (z⁺, u)."""
        law = self.law.linear(period_s if self.law.Ki is not None else 1.0)
        return law, Multiplier(sp.block_array([[law.A, law.B], [law.C, law.D]], format="csr"))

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

    `gain` is a factor on what the actuators put out. The entries are weighted to count alike in a
    norm. `error` and `smooth` are those of its `Step`.
    """

    def __init__(
        self, loop: Loop, period_s: float, late: float, tolerance: float, gain: float = 1.0
    ) -> None:
        self._loop, self._period_s, self._gain = loop, period_s, gain
        self._law, self._step = loop.controller(period_s)
        self._waiting = waiting = math.ceil(late)
        whole = loop.hold.step(period_s, tolerance)
        # The newer of two commands acts for this last part of the period.
        self._share = waiting - late
        last = loop.hold.step(self._share * period_s, tolerance) if self._share else None
        self._advance, self._finish = whole.advance, last and last.advance
        self.error, self.smooth = max(whole.error, last.error if last else 0.0), whole.smooth
        memory = loop.memory_weight(period_s)
        commands = np.tile(period_s * loop.input_weight, waiting)
        self._weight = np.concatenate([np.ones(loop.plant.states), memory, commands])
        self._ends = loop.plant.states, loop.plant.states + memory.size
        self.size = self._weight.size

    def __call__(self, weighted: Floats) -> Floats:
        m = self._loop.plant.actuators
        x, memory, queue = np.split((weighted.T / self._weight).T, self._ends)
        memory, command = self._answer(memory, x)
        queue = np.concatenate([command, queue])
        x = self._advance(x, queue[-m:])
        if self._finish:
            x += self._finish(np.zeros(x.shape), queue[-2 * m : -m] - queue[-m:])
        return np.asarray((np.concatenate([x, memory, queue[:-m]]).T * self._weight).T)

    def rough_resolvent(self, z: float) -> Map:
        """Nearly (z − M)⁻¹ for a z just above 1, with the plant stepped by Euler's implicit rule.

        It is right for the slow poles, and within 30% for the fast ones unless they ring.
        """
        plant, T, waiting = self._loop.plant, self._period_s, self._waiting
        closed = self._closed(z, self._gain * z**-waiting * (1 + self._share * (z - 1)))

        def queued(command: Floats, to_queue: Floats) -> list[Floats]:
            commands = [command]
            for given in to_queue.reshape(waiting, plant.actuators):
                commands.append((given + commands[-1]) / z)
            return commands

        def solve(weighted: Floats) -> Floats:
            b, to_memory, to_queue = np.split(weighted / self._weight, self._ends)
            given = queued(np.zeros(plant.actuators), to_queue)[-2:]
            u = given[-1] + self._share * (given[0] - given[-1])
            x, memory = closed(plant.E @ b / T - plant.A @ b + plant.B @ u, to_memory)
            commands = queued(self._answer(memory, x)[1], to_queue)
            return np.asarray(np.concatenate([x, memory, *commands[1:]]) * self._weight)

        return solve

    def _answer(self, memory: Floats, x: Floats) -> tuple[Floats, Floats]:
        both = self._step(np.concatenate([memory, self._loop.read(x)]))
        return both[: len(memory)], self._gain * both[len(memory) :]

    def _closed(self, z: float, lag: float) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
        """Solves for the plant's state and the law's, where commands act with the factor `lag`."""
        plant, law, T = self._loop.plant, self._law, self._period_s
        if self._loop.law.observer:
            rows = [
                [(z - 1) / T * plant.E - z * plant.A - lag * plant.B @ law.D @ plant.C],
                [-law.B @ plant.C, z * sp.eye_array(law.A.shape[0]) - law.A],
            ]
            rows[0].append(-lag * plant.B @ law.C)
            factors, n = Factors(sp.block_array(rows, format="csr")), plant.states
            return lambda *right: ((both := factors.solve(np.append(*right)))[:n], both[n:])
        # Sums only add up, so they can be eliminated, and the plant's own solvers serve.
        gain = -lag / z * (law.D + law.C @ law.B / (z - 1)) @ plant.C
        closed = Resolvents(plant, sp.csr_array(gain), 1e-3)

        def solve(right: Floats, to_sums: Floats) -> tuple[Floats, Floats]:
            right = right + lag / (z - 1) * (plant.B @ (law.C @ to_sums))
            x = closed.solve((z - 1) / (z * T), right / z)
            return x, (to_sums + law.B @ self._loop.read(x)) / (z - 1)

        return solve


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, 1.0)
