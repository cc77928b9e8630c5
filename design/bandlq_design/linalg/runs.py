"""Runs of a linear loop by the ADI iteration, which has no error from its step sizes.

A step with the shift s takes x to 2 s v − x, where v = (s E − A + B G)⁻¹ E x. For any shifts that
make x die out, Σ 2 s vᵀ M v = ∫ xᵀ M x dt for every M. A mode that does not decay never shrinks.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from bandlq_design.linalg.repeated_solve import LARGE
from bandlq_design.linalg.resolvent import Resolvents
from bandlq_model.arrays import Floats

MOST_STEPS = 5000
_GRACE = 300  # steps, before a run is expected to keep pace
_SAMPLE = 4  # columns, from which the rates are judged


class UnsettledError(Exception):
    """The runs did not die out."""


class DivergedError(UnsettledError):
    """The runs grew without bound."""


@dataclass(frozen=True, eq=False)
class Step:
    shift: float
    v: Floats  # a column for each run
    Ev: Floats  # or Eᵀ v, in an adjoint run
    left: float  # the sum of the squares of x after the step
    slowest: float  # the least rate at which any v so far has changed
    slack: float  # how much more loosely than the first step this one could be solved


def run(
    loop: Resolvents, x: Floats, shrink: float, most: int = MOST_STEPS, adjoint: bool = False
) -> Iterator[Step]:
    """The steps until the squares of x have shrunk by that factor. Raises UnsettledError if never.

    The adjoint run has v = (s E − A + B G)⁻ᵀ x, and goes on from 2 s Eᵀ v − x.
    """
    plant = loop.plant
    E = partial(loop.times, "E", transposed=adjoint)
    # The slow shifts of a large open loop are each factorised, so take fewer of them.
    ratio = 16.0 if plant.states > LARGE and not loop.gain.nnz else 4.0
    # The shifts lie on a grid of the plant's own, so that all its loops share their factors.
    unit = float(abs(plant.A.data).max(initial=0) or abs(plant.B).max() * abs(plant.C).max())
    mix = np.random.default_rng(0).standard_normal((x.shape[1], _SAMPLE))

    def rate(change: Floats, size: Floats) -> float:
        found = np.linalg.norm(change) / np.linalg.norm(size) / unit
        if not 0 < found < np.inf:
            raise UnsettledError
        return float(found)

    def rate_of(x: Floats) -> float:
        x = x @ mix if x.shape[1] > _SAMPLE else x
        return rate(loop.rate_of(x, adjoint), E(x))

    start = float(np.vdot(x, x))
    if not start:
        return
    # A shift damps the modes near it, so sweep to and fro over every rate seen so far.
    least = first = rate_of(x)
    level = fastest = round(math.log(least, ratio))
    direction, slack, right = -1, 1.0, x if adjoint else E(x)
    for step in range(most):
        shift = 1.07 * unit * ratio**level  # a round number could be a pole of an unstable plant
        try:
            v = loop.solve(shift, right, adjoint, slack)
        except RuntimeError:  # the shift has closed in on a pole that does not decay
            break
        change = (Ev := E(v)) * shift - right
        least, right = min(least, rate(change, Ev)), 2 * change + right
        x = right if adjoint else 2 * shift * v - x
        left = float(np.vdot(x, x))
        if not left < 1e30 * start:
            raise DivergedError
        # Decay only slows, so a run that is behind by now will not end in time.
        if step > _GRACE and left > start * shrink ** (step / most):
            break
        yield Step(shift, v, Ev, left, unit * least, slack)
        # What is left costs more, the slower it is. Once that is little, so are its errors.
        slack = max(start / left * least / first, 1.0) ** 0.5 if left else 1.0
        if left <= shrink * start:
            return
        slowest = round(math.log(least, ratio))
        fastest = max(fastest, round(math.log(rate_of(x), ratio)))
        if not slowest <= level + direction <= fastest:
            direction = -direction
        level = min(max(level + direction, slowest), fastest)
    raise UnsettledError
