"""The true plant's state as it moves: period by period, or in leaps over many periods."""

import math

import numpy as np

from bandlq_model.arrays import Floats
from bandlq_model.plant.integrator import AnyIntegrator, Integrator
from bandlq_plant_sim.faults.true_plant import TruePlant

_MOST_DOUBLINGS, _MOST_STATES = 5, 2500  # whose dense matrices take 300 MB
# In about microseconds. Work is counted and not timed, so that a run is the same on any machine.
_SOLVE, _SOLVE_A_STATE, _TERM_OF_A_PRODUCT, _TERM_FROM_MEMORY = 12, 0.06, 4e-5, 3e-4


class Motion:
    """Call `advance` once for each step, in order."""

    leaps = False  # whether it takes work to ask for the state

    def __init__(self, truth: TruePlant, integrator: AnyIntegrator) -> None:
        self._truth, self.integrator, self._x = truth, integrator, truth.start

    def state(self) -> Floats:
        return self._x

    def readings(self) -> Floats:
        return self._truth.plant.C @ self._x

    def advance(self, step: int, u: Floats) -> None:
        self._x = self.integrator.advance(self._x, u, self._truth.load(step))


class Leaps(Motion):
    """The same motion, apart from rounding, with the state formed once in 2^`doublings` periods.

    The integrator's step is x⁺ = Φ x + Γ w, where w has the inputs, and a 1 or a 0 for each load.
    So j periods after a known state, y = C Φʲ x + Σᵢ C Φʲ⁻¹⁻ⁱ Γ wᵢ.
    """

    leaps = True

    @np.errstate(over="ignore", invalid="ignore")  # a plant that blows up is not `tame`
    def __init__(self, truth: TruePlant, integrator: Integrator, doublings: int) -> None:
        super().__init__(truth, integrator)
        plant = truth.plant
        loads = np.hstack([np.zeros(plant.B.shape), truth.load_columns()])
        Gamma = integrator.advance(0 * loads, np.eye(plant.actuators, loads.shape[1]), loads)
        self._powers, seen, driven = [integrator.free_step()], plant.C.toarray(), Gamma
        for _ in range(doublings):
            power = self._powers[-1]
            seen, driven = np.vstack([seen, seen @ power]), np.hstack([power @ driven, driven])
            self._powers.append(power @ power)
        self._seen, self._driven, self._answers = seen, driven, plant.C @ driven
        # Where a mode grows much within a leap, the free and the forced motion cancel.
        self.tame = bool(abs(self._powers[-1].trace()) <= plant.states)
        self._inputs, self._taken = np.zeros((2**doublings, loads.shape[1])), 0
        self._free = (seen @ self._x).reshape(-1, plant.sensors)

    def state(self) -> Floats:
        if self._taken:
            for bit, power in enumerate(self._powers):
                if self._taken >> bit & 1:
                    self._x = power @ self._x
            self._x, self._taken = self._x + self._forced(self._driven), 0
            self._free = (self._seen @ self._x).reshape(self._free.shape)
        return self._x

    def readings(self) -> Floats:
        return self._free[self._taken] + self._forced(self._answers)

    def advance(self, step: int, u: Floats) -> None:
        w = self._inputs[self._taken]
        w[: u.size], w[u.size :] = u, self._truth.loads_on(step)
        self._taken += 1
        if self._taken == len(self._inputs):
            self.state()

    def _forced(self, answers: Floats) -> Floats:
        """`answers` has a block of columns for each age of an input, the oldest first."""
        past = self._inputs[: self._taken].ravel()
        return answers[:, self._inputs.size - past.size :] @ past


def quickest_motion(truth: TruePlant, integrator: AnyIntegrator, steps: int, stride: int) -> Motion:
    """For a run of so many steps, whose state is asked for once in each `stride`."""
    plant = truth.plant
    # A ringing plant has another integrator, and would lose digits in the powers of Φ.
    if not isinstance(integrator, Integrator) or plant.states > _MOST_STATES:
        return Motion(truth, integrator)
    n, channels = plant.states, plant.sensors + plant.actuators + len(truth.loads_on(0))
    solve = _SOLVE + _SOLVE_A_STATE * n

    def work(doublings: int) -> float:
        length, (whole, rest) = 2**doublings, divmod(stride, 2**doublings)
        products = n * (2 + math.log2(integrator.substeps) + doublings) + length * channels
        leaps = (whole + rest.bit_count()) * n * (n + length * channels) / stride
        each_step = _SOLVE + _TERM_FROM_MEMORY * (leaps + length * channels**2 / 8)
        return n * solve + _TERM_OF_A_PRODUCT * n**2 * products + steps * each_step

    best = min(range(_MOST_DOUBLINGS + 1), key=work)
    if work(best) < steps * 3 * integrator.substeps * solve:
        leaps = Leaps(truth, integrator, best)
        if leaps.tame:
            return leaps
    return Motion(truth, integrator)
