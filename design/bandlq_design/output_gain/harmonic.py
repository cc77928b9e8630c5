"""An output gain for plants whose unsensed nodes follow their neighbours, as in diffusion.

The states are filled in from y by harmonic extension: x = X y is the field that meets the
readings and is at rest wherever there is no sensor,

    A x + Cᵀ λ = 0,   C x = y.

If C picks nodes, that is x_u = −A_uu⁻¹ A_us y on the unsensed ones. K is F X. A row of it comes
from one transposed solve whose solution dies out within a few sensors of the actuator, so
neighbouring rows share one small factorisation.
"""

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels.thinning import TIE, keep_largest
from bandlq_design.linalg.local_solve import LocalSolver, within
from bandlq_design.linalg.parallel import mapped
from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_model.arrays import Floats, Indices, distinct, largest_in_rows
from bandlq_model.lags import settled_readings
from bandlq_model.plant.plant import Plant

_ROWS_AT_ONCE = 128
_NOISE = 1e-9  # of a row's largest entry: smaller ones are not worth a link
# Lets two sensors read the same node, and lets a part with no sensor float.
_REGULARISATION = 1e-13


def harmonic_gain(plant: Plant, F: sp.csr_array, neighbours: int) -> sp.csr_array:
    """F X, with the `neighbours` largest entries of each row. The plant must be in local order."""
    extension = _Extension(plant, neighbours)
    blocks = (F[first : first + _ROWS_AT_ONCE] for first in range(0, F.shape[0], _ROWS_AT_ONCE))
    folded = mapped(extension.fold, ((None, block) for block in blocks), None)
    return keep_largest(sp.vstack([block for _, block in folded], format="csr"), neighbours)


class _Extension:
    """The equations of X, on one graph whose vertices are the states and then the sensors."""

    def __init__(self, plant: Plant, neighbours: int) -> None:
        self._states, self._neighbours = plant.states, neighbours
        C = settled_readings(plant.E, plant.A, plant.C)
        self._sensor_scale = largest_in_rows(C)
        C = sp.diags_array(1 / self._sensor_scale) @ C
        A = sp.diags_array(1 / largest_in_rows(plant.A)) @ plant.A
        loose = _REGULARISATION * np.repeat([-1.0, 1.0], [plant.states, plant.sensors])
        self._system = (sp.block_array([[A, C.T], [C, None]]) + sp.diags_array(loose)).tocsr()
        self._graph = coupling_graph(self._system)
        self._solver = LocalSolver(self._system, self._grown, first_hops=6)

    def fold(self, F: sp.csr_array) -> sp.csr_array:
        """F X, without the entries that are too small to be kept."""
        F = sp.csr_array((F.data, F.indices, F.indptr), shape=(F.shape[0], self._system.shape[0]))
        if not F.nnz:
            return sp.csr_array((F.shape[0], self._sensor_scale.size))
        return self._sensor_part(*self._solver.solve(F))

    def _grown(self, region: Indices, hops: int) -> Indices:
        """`region` and all within `hops`, with every sensor on it and all that those read."""
        region = within(self._graph, region, hops)
        touching = within(self._graph, region, 1)
        read = self._graph[touching[touching >= self._states]].indices
        return distinct(np.concatenate([region, read]))

    def _sensor_part(self, region: Indices, adjoint: Floats) -> sp.csr_array:
        first = np.searchsorted(region, self._states)
        sensors, values = region[first:] - self._states, adjoint[first:].T
        values[abs(values) <= _NOISE * abs(values).max(axis=1, keepdims=True, initial=0)] = 0
        values = np.divide(values, self._sensor_scale[sensors], order="C")
        if sensors.size > self._neighbours:  # all that could be among the largest, with their ties
            least = np.partition(abs(values), -self._neighbours)[:, [-self._neighbours]]
            values[abs(values) < (1 - 2 * TIE) * least] = 0
        rows = sp.csr_array(values)
        shape = rows.shape[0], self._sensor_scale.size
        return sp.csr_array((rows.data, sensors[rows.indices], rows.indptr), shape=shape)
