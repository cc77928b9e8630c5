"""The weights of the cost ∫ yᵀ Q y + uᵀ R u dt, and the limits on u."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import Floats, MatrixLike, as_matrix, as_vector, frozen
from bandlq_model.errors import InputError
from bandlq_model.linalg import is_symmetric, is_symmetric_positive_definite
from bandlq_model.plant.plant import Plant

# How far below zero, relative to the diagonal, an eigenvalue of Q may lie through rounding.
_SEMIDEFINITE_SLACK = 1e-4


@dataclass(frozen=True, eq=False)
class Weights:
    """Q is symmetric positive semidefinite and weighs y. R is positive definite and weighs u."""

    Q: sp.csr_array
    R: sp.csr_array


@dataclass(frozen=True, eq=False)
class Limits:
    """low ≤ u ≤ high for each actuator. An infinite entry is no limit."""

    low: Floats
    high: Floats


def as_weights(plant: Plant, Q: MatrixLike, R: MatrixLike) -> Weights:
    """Checked weights, each from a scalar, a vector (the diagonal) or a matrix."""
    Q = as_symmetric(Q, plant.sensors, "Q", "sensor")
    R = as_symmetric(R, plant.actuators, "R", "actuator")
    if R.diagonal().min() <= 0:
        at = R.diagonal().argmin()
        raise InputError(
            f"R must be positive, but it is {R.diagonal()[at]:g} for {plant.actuator(at)}. "
            "An input that costs nothing has no finite optimal gain."
        )
    if not _is_diagonal(R) and not is_symmetric_positive_definite(R):
        raise InputError("R must be positive definite, but it is indefinite or nearly singular.")
    diagonal = Q.diagonal()
    if diagonal.min() < 0:
        raise InputError(
            f"Q must not be negative, but it is {diagonal.min():g} for "
            f"{plant.sensor(diagonal.argmin())}."
        )
    if Q.nnz == 0:
        raise InputError("Q is zero, so no error costs anything. Give some sensor a positive Q.")
    slack = _SEMIDEFINITE_SLACK * np.where(diagonal > 0, diagonal, diagonal.max())
    if not _is_diagonal(Q) and not is_symmetric_positive_definite(Q + sp.diags_array(slack)):
        raise InputError("Q must be positive semidefinite, but it has a negative eigenvalue.")
    return Weights(frozen(Q), frozen(R))


def as_limits(plant: Plant, limits: MatrixLike | None) -> Limits:
    """Checked limits from None or (low, high), each one value or one for each actuator."""
    if isinstance(limits, Limits):
        limits = limits.low, limits.high
    try:
        low, high = (-np.inf, np.inf) if limits is None else limits
    except (TypeError, ValueError):
        raise InputError("limits must be a pair, [low, high].") from None
    low = as_vector(low, plant.actuators, "The low limit", "actuator", finite=False)
    high = as_vector(high, plant.actuators, "The high limit", "actuator", finite=False)
    crossed = np.flatnonzero(low >= high)
    if crossed.size:
        at = int(crossed[0])
        raise InputError(
            f"limits must be [low, high] with low below high, but {plant.actuator(at)} has "
            f"[{low[at]:g}, {high[at]:g}]."
        )
    return Limits(low, high)


def as_symmetric(value: MatrixLike, size: int, name: str, per: str) -> sp.csr_array:
    """A symmetric matrix from a scalar, a vector (the diagonal) or a matrix."""
    matrix = None if type(value) in (int, float) else as_matrix(value, name)
    if matrix is None or min(matrix.shape) <= 1:
        # As CSR at once: scipy's way, through another format, is a visible part of a small solve.
        places = np.arange(size + 1, dtype=np.int32)
        diagonal = sp.csr_array(
            (as_vector(value, size, name, per), places[:-1].copy(), places), shape=(size, size)
        )
        diagonal.eliminate_zeros()
        return diagonal
    if matrix.shape != (size, size):
        raise InputError(
            f"{name} is {matrix.shape[0]} × {matrix.shape[1]}, but there are {size} {per}s."
        )
    if not is_symmetric(matrix):
        raise InputError(f"{name} must be symmetric.")
    return ((matrix + matrix.T) / 2).tocsr()


def _is_diagonal(matrix: sp.csr_array) -> bool:
    return bool(matrix.nnz == np.count_nonzero(matrix.diagonal()))
