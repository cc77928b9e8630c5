"""Solve with one sparse matrix many times, in linear time where its condition allows."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_design.kernels.slices import chebyshev, sliced
from bandlq_design.linalg.factors import Factors
from bandlq_model.arrays import Floats
from bandlq_model.lags import lag_states, uncoupled

LARGE = 20_000  # rows, above which factors are slower than a few products
_ITERATED_FROM = 4000  # rows, for a matrix as well conditioned as a mass matrix
_STEPS_FOR_A_DIGIT = 2.5  # more than this for each factor of ten in size, and factors are quicker
_SINGLE_PRECISION_ABOVE = 1e-6
_LANCZOS_STEPS, _TRIALS = 24, 3


def quick_solver(matrix: sp.sparray, tolerance: float = 1e-4) -> Callable[[Floats], Floats]:
    """A linear map b ↦ matrix⁻¹ b, with a relative error of about `tolerance` or less.

    It is a fixed number of Chebyshev steps if a trial shows that those serve, and else an LU.
    """
    matrix = sp.csr_array(matrix)
    iterated = matrix.shape[0] >= _ITERATED_FROM and (matrix.diagonal() > 0).all()
    return (iterated and _around_lags(matrix, tolerance)) or Factors(matrix).solve


def _around_lags(matrix: sp.csr_array, tolerance: float) -> Callable[[Floats], Floats] | None:
    """Lags would spoil the symmetry. Those before the body are solved first, and the rest last."""
    identity = sp.eye_array(matrix.shape[0], format="csr")
    before, after = map(np.flatnonzero, lag_states(identity, -matrix))
    if not before.size + after.size:
        return _by_chebyshev(matrix, tolerance)
    loose = -uncoupled(identity, -matrix)
    if not (body := _by_chebyshev(loose, tolerance)):
        return None
    coupling, inverse = matrix - loose, sp.diags_array(1 / matrix.diagonal())
    drive, inner = (coupling @ inverse)[:, before].tocsc(), np.ones(matrix.shape[0])
    inner[before] = 0
    reading = (inverse @ coupling @ sp.diags_array(inner))[after]

    def solve(b: Floats) -> Floats:
        x = body(b - drive @ b[before])
        x[after] -= reading @ x
        return x

    return solve


def _by_chebyshev(matrix: sp.csr_array, tolerance: float) -> Callable[[Floats], Floats] | None:
    n, inverse = matrix.shape[0], 1 / matrix.diagonal()
    low, high = _spectrum(matrix, inverse**0.5)
    if not 0 < low < high:
        return None
    steps = math.ceil(math.acosh(1 / tolerance) / math.acosh((high + low) / (high - low)))
    if steps > _STEPS_FOR_A_DIGIT * math.log10(n / 100) * max(math.log10(n), 5):
        return None
    scale, spread = 2 * inverse / (high + low), (high - low) / (high + low)
    step = sp.csr_array(sp.eye_array(n) - sp.diags_array(scale) @ matrix)
    slices = sliced(step, np.float32 if tolerance > _SINGLE_PRECISION_ABOVE else np.float64)

    def solve(b: Floats) -> Floats:
        if b.ndim > 1:
            return np.column_stack([solve(column) for column in b.T])
        return chebyshev(slices, scale, np.require(b, float, ["C", "W"]), spread, steps)

    # Repeated, the error shows its worst part. A strong flow makes that large.
    error = np.random.default_rng(0).standard_normal(n)
    for _ in range(_TRIALS):
        error /= np.linalg.norm(error)
        error -= solve(matrix @ error)
        if not 0 < np.linalg.norm(error) <= 2 * tolerance:
            return None
    return solve


def _spectrum(matrix: sp.csr_array, scale: Floats) -> tuple[float, float]:
    """An interval around the eigenvalues of the scaled matrix, by Lanczos's method."""
    x = np.random.default_rng(0).standard_normal(scale.size)
    x, before, diagonal, beside = x / np.linalg.norm(x), 0 * x, [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        new = scale * (matrix @ (scale * x)) - beside[-1] * before
        diagonal.append(new @ x)
        new -= diagonal[-1] * x
        beside.append(float(np.linalg.norm(new)))
        if not beside[-1] > 1e-8:
            break
        x, before = new / beside[-1], x
    values = la.eigvalsh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
    return 0.95 * float(values[0]), 1.03 * float(values[-1])
