"""Rows of load · M⁻¹ that die out near their load, without factorising all of M."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_design.linalg.factors import Factors
from bandlq_model.arrays import Floats, Indices, distinct, on_columns

_LEAK = 1e-4  # of a row's largest load: what may be lost over the border of a region


class LocalSolver:
    """`grown(region, hops)` widens a sorted region of the unknowns."""

    def __init__(
        self, matrix: sp.csr_array, grown: Callable[[Indices, int], Indices], first_hops: int
    ) -> None:
        self._matrix, self._grown, self._first_hops = matrix, grown, first_hops

    def solve(self, load: sp.csr_array) -> tuple[Indices, Floats]:
        """A region, and on it a column of the solution for each row of a nonzero load."""
        size, region, hops = self._matrix.shape[0], distinct(load.indices), self._first_hops
        while True:
            region = self._grown(region, hops)
            if region.size > size / 2:
                return np.arange(size), self._whole.solve(load.T.toarray(order="C"), True)
            near, rows = on_columns(load, region).T.toarray(order="C"), self._matrix[region]
            solution = Factors(on_columns(rows, region)).solve(near, True)
            border = np.setdiff1d(distinct(rows.indices), region, assume_unique=True)
            leak = abs(on_columns(rows, border).T @ solution).max(axis=0, initial=0)
            if (leak <= _LEAK * abs(near).max(axis=0)).all():
                return region, solution
            hops *= 2

    @cached_property
    def _whole(self) -> Factors:
        return Factors(self._matrix)


def within(graph: sp.csr_array, region: Indices, hops: int) -> Indices:
    """The sorted nodes at most `hops` from a region, in a graph with loops."""
    for _ in range(hops):
        region = distinct(graph[region].indices)
    return region
