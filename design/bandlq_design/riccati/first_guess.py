"""Where Newton's method starts. It reaches the stabilising solution only from a stable loop."""

from dataclasses import dataclass

import numpy as np

from bandlq_design.sparsity.scaling import ScaledProblem
from bandlq_model.arrays import row_of_entries
from bandlq_model.linalg import is_positive_definite

_SHRINK = 0.2
_LAST_SHIFT = 0.03  # of the loop's rate
_HIGH_GAIN = 16


@dataclass(frozen=True)
class FirstGuess:
    """Start from Z = gain · I, and take one step on A − σE for each shift σ."""

    gain: float
    shifts: tuple[float, ...]


def first_guesses(problem: ScaledProblem, definite: bool) -> tuple[FirstGuess, FirstGuess]:
    """The quick start, and then a slower one for plants that defeat it.

    The first is Z = 0 on a plant shifted to be stable. If the plant is much more unstable than its
    optimal loop is fast, shrinking the shift jumps over a pole. The second closes a loop of high
    gain around the plant itself, which each step then halves.
    """
    by_actuator, by_sensor = problem.B.multiply(problem.BR), problem.C.multiply(problem.QC)
    at_nodes = (
        np.bincount(row_of_entries(by_actuator), by_actuator.data),
        np.bincount(by_sensor.indices, by_sensor.data),
    )
    authority, weight = (float(np.median(values[values > 0])) for values in at_nodes)
    rate = shift = (authority * weight) ** 0.5  # √(b² q / r), the loop of one isolated node
    if definite:
        growth = problem.A + problem.A.T
        for _ in range(40):
            shifted = shift * problem.E - growth
            if is_positive_definite(shifted.dot, shifted.diagonal()):
                break
            shift *= 4
    count = int(np.log(_LAST_SHIFT * rate / shift) / np.log(_SHRINK)) + 1
    shifts = tuple(shift * _SHRINK**k for k in range(count))
    return FirstGuess(0.0, shifts), FirstGuess(_HIGH_GAIN * shift / authority, ())
