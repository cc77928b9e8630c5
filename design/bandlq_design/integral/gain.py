"""Choose the integral gain, and check the sampled loop with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.integral.inverse import SLOWEST, RightInverse
from bandlq_design.integral.response import steady_response
from bandlq_design.sampled.period import SampledLoop, instability, sampled_loop, two_digits
from bandlq_model.arrays import largest_in_rows
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant

# With a pole at −p, s² + p s + α p = 0 has a damping ratio of 0.85 at this α / p.
_SHARE_OF_SLOWEST_RATE = 0.35
_EXACT_FIT, _DOUBT_IF_EXACT = 0.25, 0.005
_FITS, _DOUBT = (0.6, 0.1, 0.03), 0.08
_SLOWER = (1, 2, 4, 16)
_PROMPT = SLOWEST / 2  # of α: a loop that decays more slowly has an integrator with little effect


@dataclass(frozen=True)
class IntegralRecord:
    """`integrators` of the actuators integrate, and offsets fade like exp(−t / time_constant_s).

    If `exact`, every offset fades, at each sensor that Q weighs and that reads a steady value.
    Otherwise the part of it that the actuators cannot undo is left, as by least squares.
    """

    time_constant_s: float
    integrators: int
    exact: bool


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
    for X, exact in _inverses(plant, Q, K):
        for slower in _SLOWER:
            found = _action(plant, K, plain.period_s, X, slower * first_s, exact)
            if found.sampling.stable and _rate(found.sampling) * slower * first_s > _PROMPT:
                break
        else:
            continue
        if wanted_s is None:
            return found
        given = _action(plant, K, plain.period_s, X, wanted_s, exact)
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


def _inverses(
    plant: Plant, Q: sp.csr_array, K: sp.csr_array
) -> Iterator[tuple[sp.csr_array, bool]]:
    """Choices of X from the best to the most careful, and whether G X ≈ I on every sensor."""
    worth = sp.diags_array(np.sqrt(Q.diagonal()))
    G = sp.csr_array(worth @ steady_response(plant, K))
    holdable = np.count_nonzero(np.diff(G.indptr))
    if not holdable:
        raise DesignError(
            "Integral action has nothing to hold: no input moves the steady reading of a "
            "weighted sensor. Add sensors of position or temperature, or leave integral out."
        )
    unit = sp.diags_array(1 / largest_in_rows(sp.csr_array(G.T)))
    right = RightInverse(sp.csr_array(G @ unit), K, _DOUBT_IF_EXACT)
    if right.held.sum() == holdable:
        X = right.fitted(_EXACT_FIT)
        if right.held.sum() == holdable:
            yield sp.csr_array(unit @ X @ worth), True
    left = RightInverse(sp.csr_array(G.T), sp.csr_array(K.T), _DOUBT)
    for tolerance in _FITS:
        if (X := sp.csr_array(left.fitted(tolerance).T @ worth)).nnz:
            yield X, False


def _action(
    plant: Plant, K: sp.csr_array, period_s: float, X: sp.csr_array, time_s: float, exact: bool
) -> IntegralAction:
    Ki = X / time_s
    record = IntegralRecord(time_s, int(np.count_nonzero(np.diff(Ki.indptr))), exact)
    return IntegralAction(Ki, record, sampled_loop(plant, K, period_s, Ki))


def _rate(loop: SampledLoop) -> float:
    return -math.log(max(loop.radius, loop.delayed_radius, 0.01)) / loop.period_s
