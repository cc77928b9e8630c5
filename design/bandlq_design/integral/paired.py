"""A sparse inverse of G for sensors that each have an actuator of their own.

A structure answers a smooth force thousands of times more than a rough one. A fit by least squares
then attends to the smooth shapes alone. Inverting small blocks of G treats all shapes alike, as
approximate cardinal functions do (Beatson, Cherrie and Mouat, 1999).
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_design.integral.inverse import matched_columns
from bandlq_model.arrays import Floats

_SINGULAR = 1e9  # condition number
_MOST_SPREAD = 1e3
# Lopsided blocks can turn a smooth shape's sign. These lead from them to each pair on its own.
_STIFFENINGS = (0.0, 0.003, 0.03, 0.3, 30.0)


@dataclass(frozen=True, eq=False)
class PairedInverse:
    """The eigenvalues of G X have real parts from 1, and sizes up to `spread`."""

    X: sp.csr_array
    spread: float


def paired_inverse(G: sp.csr_array, pattern: sp.csr_array) -> PairedInverse | None:
    """X on the entries of `pattern`, for the rows of G that are not empty.

    None unless the pairs would also be stable if each integrated its own sensor alone. That holds
    where sensors sit on their actuators, and there it holds for a wrong model too.
    """
    sensors, allowed = np.flatnonzero(np.diff(G.indptr)), sp.csr_array(pattern != 0, dtype=float)
    actuators = matched_columns(sp.csr_array(abs(G) * allowed.T)[sensors])
    if actuators.max() >= G.shape[1]:
        return None
    square = G[sensors][:, actuators].toarray()
    own = square.diagonal()
    square = square / own[:, None]
    if not np.linalg.cond(square, 1) < _SINGULAR or _rates(square) is None:
        return None
    heard = allowed[actuators][:, sensors].toarray()
    for stiffening in _STIFFENINGS:
        tried = _by_blocks(square + stiffening * np.eye(sensors.size), heard)
        if (rates := _rates(tried @ square)) and rates[1] < _MOST_SPREAD * rates[0]:
            found = sp.coo_array(tried / own / rates[0])
            places = actuators[found.row], sensors[found.col]
            return PairedInverse(
                sp.csr_array((found.data, places), shape=pattern.shape), rates[1] / rates[0]
            )
    return None


def _by_blocks(square: Floats, heard: Floats) -> Floats:
    """Each row inverts the block of the pairs that it hears. It is zero if that is singular."""
    X = np.zeros(square.shape)
    for row, near in enumerate(map(np.flatnonzero, heard)):
        with suppress(np.linalg.LinAlgError):
            X[row, near] = np.linalg.solve(square[np.ix_(near, near)].T, near == row)
    return X


def _rates(loop: Floats) -> tuple[float, float] | None:
    """The slowest and the fastest of z' = −loop · z, if all its modes are well damped."""
    values = la.eigvals(loop)
    if (values.real <= abs(values.imag)).any():
        return None
    return float(values.real.min()), float(abs(values).max())
