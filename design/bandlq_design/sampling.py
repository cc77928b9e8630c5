"""Choose the period, and check the loop as it runs: sampled, with the input held."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_design.dense import SMALL
from bandlq_design.stability import largest_eigenvalue
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.factorise import factorise
from bandlq_model.integrator import Integrator, accurate_integrator
from bandlq_model.plant import Plant

# One integrator with a period of delay turns unstable at rate × period = 1.
_RATE_TIMES_PERIOD = 0.5
_MOST_HALVINGS = 12


@dataclass(frozen=True)
class SampledLoop:
    """The spectral radius of one period, with the command on time and a whole period late.

    A radius is infinite where it could not be computed.
    """

    period_s: float
    radius: float
    delayed_radius: float

    @property
    def stable(self) -> bool:
        return max(self.radius, self.delayed_radius) < 1


def choose_period(plant: Plant, K: sp.csr_array, period_s: float | None) -> SampledLoop:
    """The loop at `period_s`, or without one at a period that suits K. Raises unless stable."""
    if period_s is not None:
        given = sampled_loop(plant, K, period_s)
        if given.stable:
            return given
        raise DesignError(
            f"At a period of {period_s:g} s {instability(given)}. "
            f'Use period = "auto", which gives {choose_period(plant, K, None).period_s:g} s.'
        )
    longest = _RATE_TIMES_PERIOD / _loop_rate(plant, K)
    for halvings in range(_MOST_HALVINGS + 1):
        loop = sampled_loop(plant, K, _two_digits(longest / 2**halvings))
        if loop.stable:
            return loop
        if math.isinf(loop.radius):  # a shorter period only crowds the poles further
            break
    raise DesignError(f"Even at a period of {loop.period_s:g} s {instability(loop)}. Raise R.")


def sampled_loop(plant: Plant, K: sp.csr_array, period_s: float) -> SampledLoop:
    integrator, _ = accurate_integrator(plant, period_s)
    return SampledLoop(period_s, _radius(integrator, K, False), _radius(integrator, K, True))


def instability(loop: SampledLoop) -> str:
    """What is wrong with a loop that is not stable, as a clause."""
    late = loop.radius < 1
    radius = loop.delayed_radius if late else loop.radius
    when = " when commands come a period late" if late else ""
    if math.isinf(radius):
        return f"the sampled loop could not be shown to be stable{when}"
    return f"the sampled loop is unstable{when}: errors grow {radius:.4g} times each period"


def _radius(integrator: Integrator, K: sp.csr_array, delayed: bool) -> float:
    plant, n = integrator.plant, integrator.plant.states

    def advance(state: Floats) -> Floats:
        command = -(K @ (plant.C @ state[:n]))
        if delayed:
            return np.concatenate([integrator.advance(state[:n], state[n:]), command])
        return integrator.advance(state, command)

    size = n + delayed * plant.actuators
    operator = sla.LinearOperator((size, size), advance, matmat=advance, dtype=float)
    with np.errstate(all="ignore"):
        if not np.isfinite(advance(np.ones(size))).all():
            return math.inf
    for tolerance in (1e-4, 1e-9):
        largest = largest_eigenvalue(operator, tolerance)
        if largest is None:
            break
        if abs(abs(largest) - 1) > 3 * tolerance:
            return abs(largest)
    return float(abs(la.eigvals(advance(np.eye(size)))).max()) if n <= SMALL else math.inf


def _loop_rate(plant: Plant, K: sp.csr_array) -> float:
    """The spectral radius of E⁻¹ B K C, or the plant's slowest rate if that is larger."""
    solve_E = factorise(plant.E)
    feedback = _growth(lambda x: solve_E(plant.B @ (K @ (plant.C @ x))), plant.states)
    # Where no sensor sits on an actuator, the radius is zero and says nothing.
    nudge = 1e-9 * abs(plant.A).max() / abs(plant.E).max() + 1e-3 * feedback
    solve_A = factorise(nudge * plant.E - plant.A)
    return max(feedback, 1 / _growth(lambda x: solve_A(plant.E @ x), plant.states))


def _growth(apply: Callable[[Floats], Floats], size: int) -> float:
    """The spectral radius of a linear map, to a few percent, by the power method."""
    x, logs = np.random.default_rng(0).standard_normal(size), []
    for _ in range(60):
        x = apply(x)
        length = np.linalg.norm(x)
        if length == 0:
            return 0.0
        x /= length
        logs.append(math.log(length))
    return math.exp(np.mean(logs[30:]))


def _two_digits(value: float) -> float:
    """`value` rounded down to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit) * unit:.2g}")
