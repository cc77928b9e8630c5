"""A sparse right inverse of the steady response, on the sensors that can be set one by one.

An integrator on a sensor that the actuators cannot move apart from its neighbours would wind up
for ever, or turn unstable at the first error in the model. Such sensors are left out.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from bandlq_design.integral.response import ROWS_AT_ONCE
from bandlq_design.patches.workers import mapped
from bandlq_model.arrays import Floats, Indices, distinct, largest_in_rows, on_columns

# Each fit pays for what errors of this relative size in G would do to it.
_DOUBT = 0.005
_RIVAL = 0.3  # of a sensor's own miss: a neighbour that its fit disturbs this much shares the cause
_UNMATCHED = 8.0  # the cost of leaving a sensor out, as the logarithm of a loss of gain


@dataclass(frozen=True, eq=False)
class _Fit:
    """For some sensors: their rows of Xᵀ, the diagonal of I − G X, and each one's rivals."""

    rows: sp.csr_array
    miss: Floats
    rivals: sp.csr_array


class RightInverse:
    """X with G[held] X ≈ I, by least squares for each column (Grote and Huckle, 1997).

    Column j may use the actuators that hear sensor j in K. `worth` weighs the sensors.
    """

    def __init__(self, G: sp.csr_array, K: sp.csr_array, worth: Floats) -> None:
        self._hearers = sp.csr_array((K != 0).T, dtype=float)
        self._unit = largest_in_rows(G)
        self._G = sp.csr_array(sp.diags_array(1 / self._unit) @ G)
        self._columns = self._G.T.tocsr()
        self.held = _matched(sp.csr_array(sp.diags_array(worth) @ abs(G) * self._hearers))

    def fitted(self, tolerance: float) -> sp.csr_array:
        """X, after dropping from `held` the worst sensors until none misses by `tolerance`."""
        miss, todo = np.zeros(self.held.size), np.flatnonzero(self.held)
        while todo.size:
            fit = self._fit_all(todo)
            miss[todo] = fit.miss * (1 + 1e-9 * todo / miss.size)  # no ties
            worst_rival = (fit.rivals * miss).max(axis=1).toarray().ravel()
            bad = fit.miss > tolerance
            dropped = todo[bad & (miss[todo] >= worst_rival)]
            if not bad.any() and todo.size == self.held.sum():
                place = sp.eye_array(miss.size, format="csr")[todo]
                return sp.csr_array(fit.rows.T @ place @ sp.diags_array(1 / self._unit))
            self.held[dropped], miss[dropped] = False, 0.0
            todo = np.setdiff1d(todo[bad], dropped)
            todo = todo if todo.size else np.flatnonzero(self.held)
        return sp.csr_array(self._G.shape[::-1])

    def _fit_all(self, sensors: Indices) -> _Fit:
        blocks = np.split(sensors, np.flatnonzero(np.diff(sensors // ROWS_AT_ONCE)) + 1)
        fits = [fit for _, fit in mapped(self._fit, ((None, block) for block in blocks), None)]
        return _Fit(
            sp.vstack([fit.rows for fit in fits], format="csr"),
            np.concatenate([fit.miss for fit in fits]),
            sp.vstack([fit.rivals for fit in fits], format="csr"),
        )

    def _fit(self, sensors: Indices) -> _Fit:
        hearers = self._hearers[sensors]
        actuators = distinct(hearers.indices)
        hearers, columns = on_columns(hearers, actuators), self._columns[actuators]
        moved = distinct(columns.indices)
        moved = moved[self.held[moved]]
        G, own = on_columns(columns, moved).toarray().T, moved.searchsorted(sensors)
        size = abs(G).max(axis=0)
        size[size == 0] = 1.0
        G /= size
        normal = G.T @ G + _DOUBT**2 * np.eye(actuators.size)
        X = np.zeros((sensors.size, actuators.size))
        for row, used in enumerate(np.split(hearers.indices, hearers.indptr[1:-1])):
            X[row, used] = np.linalg.solve(normal[used[:, None], used], G[own[row], used])
        error, diagonal = X @ G.T, (np.arange(sensors.size), own)
        error[diagonal] -= 1
        rivals = abs(error) >= -_RIVAL * error[diagonal][:, None]
        return _Fit(
            _spread(X / size, actuators, self._G.shape[1]),
            -error[diagonal],
            _spread(rivals.astype(float), moved, self._G.shape[0]),
        )


def _matched(gain: sp.csr_array) -> NDArray[np.bool]:
    """Which sensors get an actuator of their own, if each actuator takes one that it moves well."""
    gain.eliminate_zeros()
    p, m = gain.shape
    cost = gain.copy()
    cost.data = 1 - np.log(gain.data / largest_in_rows(sp.csr_array(gain.T))[gain.indices])
    cost = sp.hstack([cost, (1 + _UNMATCHED) * sp.eye_array(p)], format="csr")
    cost.indices, cost.indptr = cost.indices.astype(np.int32), cost.indptr.astype(np.int32)
    return min_weight_full_bipartite_matching(cost)[1] < m


def _spread(block: Floats, columns: Indices, width: int) -> sp.csr_array:
    rows = sp.csr_array(block)
    return sp.csr_array((rows.data, columns[rows.indices], rows.indptr), shape=(len(block), width))
