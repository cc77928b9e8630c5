"""Choose the period, and check the loop as it runs: sampled, with the input held."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import threads_for
from bandlq_design.linalg.dense import SMALL
from bandlq_design.linalg.repeated_solve import LARGE, quick_solver
from bandlq_design.sampled.loop import Loop
from bandlq_design.spectra.arpack import outermost_eigenvalue
from bandlq_design.spectra.spectral_radius import Effort, dense_radius, spectral_radius
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant

# One integrator with a period of delay turns unstable at rate × period = 1.
_RATE_TIMES_PERIOD = 0.5
_MOST_HALVINGS = 12
_THOROUGH = Effort(miss=1e-6, accuracy=0.02, products=20_000)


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
    loop = Loop(plant, K)
    longest_s = longest_period(loop)
    for halvings in range(_MOST_HALVINGS + 1):
        tried = _radii(loop, two_digits(longest_s / 2**halvings))
        if tried.stable:
            return tried
        if math.isinf(tried.radius):  # a shorter period only crowds the poles further
            break
    raise DesignError(f"Even at a period of {tried.period_s:g} s {instability(tried)}. Raise R.")


def longest_period(loop: Loop) -> float:
    """From the spectral radius of E⁻¹ B K C, or the plant's slowest rate if that is larger."""
    plant, K = loop.plant, loop.K
    with threads_for(plant.states):
        solve_E = quick_solver(plant.E)
        feedback = _growth(lambda x: solve_E(plant.B @ (K @ (plant.C @ x))), plant.states)
        # Where no sensor sits on an actuator, the radius is zero and says nothing.
        nudge = 1e-9 * abs(plant.A).max() / abs(plant.E).max() + 1e-3 * feedback
        shift = feedback if plant.states > LARGE else 0.0  # which spares a factorisation
        solve_A = quick_solver((nudge + shift) * plant.E - plant.A)
        slowest = 1 / _growth(lambda x: solve_A(plant.E @ x), plant.states) - shift
    return _RATE_TIMES_PERIOD / max(feedback, slowest)


def sampled_loop(
    plant: Plant, K: sp.csr_array, period_s: float, Ki: sp.csr_array | None = None
) -> SampledLoop:
    return _radii(Loop(plant, K, Ki), period_s)


def instability(loop: SampledLoop) -> str:
    """What is wrong with a loop that is not stable, as a clause."""
    late = loop.radius < 1
    radius = loop.delayed_radius if late else loop.radius
    when = " when commands come a period late" if late else ""
    if math.isinf(radius):
        return f"the sampled loop could not be shown to be stable{when}"
    return f"the sampled loop is unstable{when}: errors grow {radius:.4g} times each period"


def _radii(loop: Loop, period_s: float) -> SampledLoop:
    with threads_for(loop.plant.states), np.errstate(all="ignore"):
        return SampledLoop(period_s, _radius(loop, period_s, 0), _radius(loop, period_s, 1))


def _radius(loop: Loop, period_s: float, late: int) -> float:
    apply, size = loop.period_map(period_s, late)
    found = spectral_radius(apply, size, _THOROUGH)
    if not found.accurate and loop.plant.states <= SMALL:
        found = dense_radius(apply, size)
    if found.sure:
        return found.value
    # With restarts, ARPACK can part slow poles that lie still nearer to the circle.
    largest = outermost_eigenvalue(apply, size, 1e-9)
    return abs(largest) if largest is not None and abs(abs(largest) - 1) > 3e-9 else math.inf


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


def two_digits(value: float) -> float:
    """`value` rounded down to two significant digits."""
    value *= 1 + 1e-9  # or rounding errors would decide whether 0.5 gives 0.5 or 0.49
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit) * unit:.2g}")
