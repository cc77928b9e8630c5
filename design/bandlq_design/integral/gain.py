"""Choose the integral gain, and check the sampled loop with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.integral.inverse import RightInverse
from bandlq_design.integral.response import steady_response
from bandlq_design.sampling import SampledLoop, instability, sampled_loop, two_digits
from bandlq_design.scaled import LocalPlant
from bandlq_model.errors import DesignError
from bandlq_model.plant import Plant

# With a pole at −p, s² + p s + α p = 0 has a damping ratio of 0.85 at this α / p.
_SHARE_OF_SLOWEST_RATE = 0.35
_LOOSE_FIT, _FITS = 0.25, (0.03, 0.005)
_SLOWER = (1, 2, 4, 16)
_PROMPT = 0.4  # of α: a loop that decays more slowly has an integrator with little effect


@dataclass(frozen=True)
class IntegralRecord:
    """An offset fades like exp(−t / time_constant_s) at `held` of the `holdable` sensors.

    A sensor is holdable unless Q ignores it, or it reads zero in every steady state.
    """

    time_constant_s: float
    held: int
    holdable: int


@dataclass(frozen=True, eq=False)
class IntegralAction:
    Ki: sp.csr_array
    record: IntegralRecord
    sampling: SampledLoop


def integral_action(
    plant: Plant, Q: sp.csr_array, K: sp.csr_array, plain: SampledLoop, wanted_s: float | None
) -> IntegralAction:
    """Ki = X / time constant, where X inverts the steady response of the loop `plain`."""
    first_s = two_digits(1 / (_SHARE_OF_SLOWEST_RATE * _rate(plain)))
    for X, holdable in _inverses(plant, Q, K):
        for slower in _SLOWER:
            found = _action(plant, K, plain.period_s, X, slower * first_s, holdable)
            if found.sampling.stable and _rate(found.sampling) * slower * first_s > _PROMPT:
                break
        else:
            continue
        if wanted_s is None:
            return found
        given = _action(plant, K, plain.period_s, X, wanted_s, holdable)
        if given.sampling.stable:
            return given
        raise DesignError(
            f"With integral = {wanted_s:g} {instability(given.sampling)}. Use integral = true, "
            f"which gives {found.record.time_constant_s:g} s."
        )
    raise DesignError(
        "No stable integral action was found. Raise neighbours, put sensors on the actuators, or "
        "leave integral out."
    )


def _inverses(plant: Plant, Q: sp.csr_array, K: sp.csr_array) -> Iterator[tuple[sp.csr_array, int]]:
    """Choices of X, each on fewer sensors and nearer to an inverse, and the holdable count."""
    local = LocalPlant.of(plant)
    K, worth = local.output_gain(K), np.sqrt(Q.diagonal()[local.outputs.order])
    G = steady_response(local.plant, K)
    holdable = int(np.count_nonzero(worth * np.diff(G.indptr)))
    if not holdable:
        raise DesignError(
            "Integral action has nothing to hold: no input moves the steady reading of a "
            "weighted sensor. Add sensors of position or temperature, or leave integral out."
        )
    inverse = RightInverse(G, K, worth)
    for tolerance in (_LOOSE_FIT, *_FITS):
        X = inverse.fitted(tolerance)
        if inverse.held.sum() == holdable or (X.nnz and tolerance != _LOOSE_FIT):
            yield local.users_output_gain(X), holdable


def _action(
    plant: Plant, K: sp.csr_array, period_s: float, X: sp.csr_array, time_s: float, holdable: int
) -> IntegralAction:
    Ki = X / time_s
    record = IntegralRecord(time_s, np.unique(Ki.indices).size, holdable)
    return IntegralAction(Ki, record, sampled_loop(plant, K, period_s, Ki))


def _rate(loop: SampledLoop) -> float:
    return -math.log(max(loop.radius, loop.delayed_radius, 0.01)) / loop.period_s
