"""The LQ problem in the coordinates that the solvers work in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels.graphs import band_order, compact_groups
from bandlq_design.kernels.lanes import LANES
from bandlq_design.kernels.reorder import permuted, transposed
from bandlq_model.arrays import Floats, Indices, largest_in_rows, row_of_entries
from bandlq_model.linalg import factorise

# The rows of Z for this many nodes fit the second-level cache.
_CACHE_GROUP = 32 * LANES


class Axis(NamedTuple):
    """New coordinates: new entry i is old entry order[i], times scale[i]."""

    order: Indices
    scale: Floats

    def reciprocal(self) -> "Axis":
        return Axis(self.order, 1 / self.scale)

    def backwards(self) -> "Axis":
        """Restores the old order, and applies the same scale again."""
        place = _places(self.order)
        return Axis(place, self.scale[place])

    def taken(self, values: Floats) -> Floats:
        """A vector in the new order, times the scale."""
        return values[self.order] * self.scale

    def entered(self, matrix: sp.csr_array) -> sp.csr_array:
        """A square matrix with both sides in the new coordinates."""
        return moved(matrix, self, self)

    def restored(self, Z: sp.csr_array) -> sp.csr_array:
        """A symmetric solution in the old order, scaled once more on both sides."""
        return moved_and_transposed(Z, self.backwards(), self.backwards())


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """The matrices that a solver on a pattern needs. Neighbours lie close in memory."""

    E: sp.csr_array
    A: sp.csr_array
    B: sp.csr_array
    BR: sp.csr_array  # B R⁻¹
    R_inverse: sp.csr_array
    C: sp.csr_array
    QC: sp.csr_array
    graph: sp.csr_array


def state_axis(graph: sp.csr_array, E: sp.csr_array | None = None) -> Axis:
    """The local order of the graph, with the scale that gives E a unit diagonal if there is one."""
    order = local_order(graph)
    if E is None:
        return Axis(order, np.ones(order.size))
    size = abs(E.diagonal())
    if not size.all():
        size = np.where(size > 0, size, largest_in_rows(E))
    return Axis(order, size[order] ** -0.5)


def local_order(graph: sp.csr_array) -> Indices:
    """Reverse Cuthill-McKee, regrouped so that runs of nodes are patches and not thin fronts."""
    order: Indices = band_order(graph)
    for size in (_CACHE_GROUP, LANES):
        axis = Axis(order, np.ones(order.size))
        order = order[compact_groups(transposed(axis.entered(graph)), size)]  # sorted rows
    return order


def order_by_first_column(matrix: sp.csr_array, column_order: Indices) -> Indices:
    """The rows, sorted by where their first entry comes in `column_order`. Empty rows go last."""
    first = np.full(matrix.shape[0], matrix.shape[1])
    np.minimum.at(first, row_of_entries(matrix), _places(column_order)[matrix.indices])
    return np.argsort(first, kind="stable")


def sparse_inverse(R: sp.csr_array) -> sp.csr_array:
    """R⁻¹ of a positive definite R, without the entries that rounding would swamp."""
    m = R.shape[0]
    if R.nnz == m:
        return sp.csr_array((1 / R.data, R.indices, R.indptr), shape=R.shape)
    root, solve, strips = R.diagonal() ** 0.5, factorise(R), []
    for first in range(0, m, 64):
        strip = solve(np.eye(m, min(64, m - first), -first))
        strip[abs(strip) * np.outer(root, root[first : first + 64]) < 1e-12] = 0
        strips.append(sp.csr_array(strip))
    return sp.hstack(strips, format="csr")


def moved(matrix: sp.csr_array, rows: Axis, columns: Axis) -> sp.csr_array:
    """`matrix` in the new coordinates. Its rows are not sorted."""
    return permuted(matrix, rows.order, rows.scale, _places(columns.order), columns.scale)


def moved_and_transposed(matrix: sp.csr_array, rows: Axis, columns: Axis) -> sp.csr_array:
    result = transposed(moved(matrix, rows, columns))
    result.eliminate_zeros()
    return result


def _places(order: Indices) -> Indices:
    """The inverse permutation."""
    place = np.empty(order.size, np.intp)
    place[order] = np.arange(order.size)
    return place
