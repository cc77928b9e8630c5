"""A sparse right inverse of a matrix G, on those of its rows that are independent.

An integrator on a row that nearly repeats its neighbours would wind up for ever, or turn unstable
at the first error in the model. Such rows are left out.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bandlq_design.integral.response import ROWS_AT_ONCE
from bandlq_design.kernels.graphs import cheapest_matching
from bandlq_design.linalg.parallel import mapped
from bandlq_model.arrays import Floats, Indices, distinct, largest_in_rows, on_columns

SLOWEST = 0.2  # the least eigenvalue of G X that is kept
_FADED = 1e-3
_RIVAL = 0.3  # of a row's own miss: a neighbour that its fit disturbs this much shares the cause
_TIE = 1e-6
_UNMATCHED = 8.0  # the cost of leaving a row out, as the logarithm of a loss of gain


@dataclass(frozen=True, eq=False)
class _Fit:
    """For some rows of G: their rows of Xᵀ, the diagonal of I − G X, and each one's rivals."""

    rows: sp.csr_array
    miss: Floats
    rivals: sp.csr_array


class RightInverse:
    """X with G[held] X ≈ I, by least squares for each column (Grote and Huckle, 1997).

    X keeps to the entries of `pattern`. Each fit pays for what errors in G would do to it, if they
    were `doubt` times the largest entry of their row.
    """

    def __init__(self, G: sp.csr_array, pattern: sp.csr_array, doubt: float) -> None:
        self._allowed, self._doubt = sp.csr_array((pattern != 0).T, dtype=float), doubt
        self._unit = largest_in_rows(G)
        self._G = sp.csr_array(sp.diags_array(1 / self._unit) @ G)
        self._columns, self._rank = self._G.T.tocsr(), _ranks(G)
        self.held = matched_columns(sp.csr_array(abs(G) * self._allowed)) < G.shape[1]

    def fitted(self, tolerance: float) -> sp.csr_array:
        """X, after dropping rows from `held` until G X is near I and has no faint eigenvalue."""
        while True:
            X = self._fitted(tolerance)
            if not (lagging := self._lagging(X)).any():
                return X
            self.held[lagging] = False

    def _lagging(self, X: sp.csr_array) -> NDArray[np.bool]:
        """Where the powers of I − G X linger most. Many rows can share one lack of rank."""
        held = self.held[:, None]
        error = held * np.random.default_rng(0).standard_normal((held.size, 4))[self._rank]
        for _ in range(math.ceil(math.log(_FADED) / math.log(1 - SLOWEST))):
            error -= held * (self._G @ (X @ (self._unit[:, None] * error)))
        left = np.sqrt((error**2).mean(axis=1))
        nearby = left
        for links in (self._allowed.T, self._allowed):
            nearby = (links * nearby).max(axis=1).toarray().ravel()
        return (left > _FADED) & (left >= nearby)

    def _fitted(self, tolerance: float) -> sp.csr_array:
        """X, after dropping the worst rows until no diagonal entry misses by `tolerance`."""
        miss, todo = np.zeros(self.held.size), np.flatnonzero(self.held)
        while todo.size:
            fit = self._fit_all(todo)
            miss[todo] = fit.miss * (1 - _TIE * self._rank[todo] / miss.size)  # no ties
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

    def _fit_all(self, rows: Indices) -> _Fit:
        blocks = np.split(rows, np.flatnonzero(np.diff(rows // ROWS_AT_ONCE)) + 1)
        fits = [fit for _, fit in mapped(self._fit, ((None, block) for block in blocks), None)]
        return _Fit(
            sp.vstack([fit.rows for fit in fits], format="csr"),
            np.concatenate([fit.miss for fit in fits]),
            sp.vstack([fit.rivals for fit in fits], format="csr"),
        )

    def _fit(self, rows: Indices) -> _Fit:
        allowed = self._allowed[rows]
        inputs = distinct(allowed.indices)
        allowed, columns = on_columns(allowed, inputs), self._columns[inputs]
        moved = distinct(columns.indices)
        moved = moved[self.held[moved]]
        G, own = on_columns(columns, moved).toarray().T, moved.searchsorted(rows)
        normal = G.T @ G + self._doubt**2 * np.eye(inputs.size)
        X = np.zeros((rows.size, inputs.size))
        for row, used in enumerate(np.split(allowed.indices, allowed.indptr[1:-1])):
            X[row, used] = np.linalg.solve(normal[used[:, None], used], G[own[row], used])
        error, diagonal = X @ G.T, (np.arange(rows.size), own)
        error[diagonal] -= 1
        rivals = abs(error) >= -_RIVAL * error[diagonal][:, None]
        return _Fit(
            _spread(X, inputs, self._G.shape[1]),
            -error[diagonal],
            _spread(rivals.astype(float), moved, self._G.shape[0]),
        )


def matched_columns(gain: sp.csr_array) -> Indices:
    """Each row's own column, in which it is large, or a number beyond the last if it gets none."""
    gain.eliminate_zeros()
    p = gain.shape[0]
    cost = gain.copy()
    cost.data = 1 - np.log(gain.data / largest_in_rows(sp.csr_array(gain.T))[gain.indices])
    unmatched = sp.diags_array(1 + _UNMATCHED + _TIE * _ranks(gain) / p)
    return cheapest_matching(sp.hstack([cost, unmatched], format="csr"))


def _ranks(matrix: sp.csr_array) -> Indices:
    """Each row's place by size. Unlike its number, that is the same in any order of the nodes."""
    return np.argsort(np.argsort((matrix * matrix).sum(axis=1), kind="stable"), kind="stable")


def _spread(block: Floats, columns: Indices, width: int) -> sp.csr_array:
    rows = sp.csr_array(block)
    return sp.csr_array((rows.data, columns[rows.indices], rows.indptr), shape=(len(block), width))
