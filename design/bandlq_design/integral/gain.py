"""Choose the integral gain, and check the sampled loop with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.integral.inverse import SLOWEST, RightInverse
from bandlq_design.integral.paired import paired_inverse
from bandlq_design.integral.response import FULL_UP_TO, steady_response
from bandlq_design.sampled.period import SampledLoop, instability, sampled_loop, two_digits
from bandlq_model.arrays import largest_in_rows
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant

# With a pole at −p, s² + p s + α p = 0 has a damping ratio of 0.85 at this α / p.
_SHARE_OF_SLOWEST_RATE = 0.35
_EXACT_FIT, _DOUBT_IF_EXACT = 0.25, 0.005
_FITS, _DOUBT = (0.6, 0.1, 0.03), 0.08
_SLOWER = (2, 2, 4)  # the least factors on the time constant, from one trial to the next
_PATIENCE = 1.3  # with a move, in time constants of the loop without sums
_PROMPT = SLOWEST / 2  # of α: a loop that decays more slowly has an integrator with little effect


@dataclass(frozen=True)
class IntegralRecord:
    """`integrators` of the actuators integrate, with the time constant `time_constant_s`.

    Offsets fade about that fast, unless the sampled loop's radius shows a slower mode.
    If `exact`, every offset fades, at each sensor that Q weighs and that reads a steady value.
    Otherwise the part of it that the actuators cannot undo is left, as by least squares.
    `approach_s` is that of `Law`.
    """

    time_constant_s: float
    integrators: int
    exact: bool
    approach_s: float | None = None


@dataclass(frozen=True, eq=False)
class IntegralAction:
    Ki: sp.csr_array
    record: IntegralRecord
    sampling: SampledLoop


@dataclass(frozen=True, eq=False)
class _Inverse:
    """If `exact`, X acts on every offset. It removes some `spread` times as fast as the others."""

    X: sp.csr_array
    exact: bool
    spread: float = 1.0


def integral_action(
    plant: Plant, Q: sp.csr_array, K: sp.csr_array, plain: SampledLoop, wanted_s: float | None
) -> IntegralAction:
    """Ki = X / time constant, where X inverts the steady response of the loop `plain`."""
    for inverse in _inverses(plant, Q, K):
        if not (found := _quickest(plant, K, plain, inverse)):
            continue
        if wanted_s is None:
            return found
        given = _action(plant, K, plain, inverse, wanted_s)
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


def _quickest(
    plant: Plant, K: sp.csr_array, plain: SampledLoop, inverse: _Inverse
) -> IntegralAction | None:
    """The first of a few time constants with which the loop is stable and its offsets fade."""
    damping = _rate(plain)
    time_s = two_digits(inverse.spread / (_SHARE_OF_SLOWEST_RATE * damping))
    for slower in (*_SLOWER, 1):
        found = _action(plant, K, plain, inverse, time_s)
        rate = _rate(found.sampling)
        if found.sampling.stable and rate * time_s > _PROMPT:
            return found
        if math.isinf(rate):  # the check could not tell, and slower sums crowd the poles further
            break
        # The sums take damping from a ringing mode in proportion to their gain. Leave it half.
        taken = 1 - rate / damping
        time_s = two_digits(time_s * max(slower, 2 ** round(math.log2(max(2 * taken, 1)))))
    return None


def _inverses(plant: Plant, Q: sp.csr_array, K: sp.csr_array) -> Iterator[_Inverse]:
    """Choices of X from the best to the most careful."""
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
            yield _Inverse(sp.csr_array(unit @ X @ worth), True)
    if plant.sensors * plant.actuators <= FULL_UP_TO and (paired := paired_inverse(G, K)):
        yield _Inverse(sp.csr_array(paired.X @ worth), True, paired.spread)
    left = RightInverse(sp.csr_array(G.T), sp.csr_array(K.T), _DOUBT)
    tried = 0
    for tolerance in _FITS:
        X = sp.csr_array(left.fitted(tolerance).T @ worth)
        if X.nnz not in (0, tried):
            tried = X.nnz
            yield _Inverse(X, False)


def _action(
    plant: Plant, K: sp.csr_array, plain: SampledLoop, inverse: _Inverse, time_s: float
) -> IntegralAction:
    Ki = inverse.X / time_s
    summing = int(np.count_nonzero(np.diff(Ki.indptr)))
    record = IntegralRecord(time_s, summing, inverse.exact, two_digits(_PATIENCE / _rate(plain)))
    return IntegralAction(Ki, record, sampled_loop(plant, K, plain.period_s, Ki))


def _rate(loop: SampledLoop) -> float:
    return -math.log(max(loop.radius, loop.delayed_radius, 0.01)) / loop.period_s
