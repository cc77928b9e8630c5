"""An output gain that predicts F x from the sensors, along the runs of the optimal loop.

Any gain K costs ∫ ‖(K C − F) x‖²_R dt more than the optimum. Each row of K minimises that for the
covariance of x in the optimal loop, which depends only on the plant nearby.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bandlq_design.costs.exact import ExactCosts
from bandlq_design.costs.lost import random_starts
from bandlq_design.dense.problem import SMALL, DenseProblem
from bandlq_design.kernels.thinning import TIE
from bandlq_design.linalg.parallel import mapped
from bandlq_design.linalg.patch_cover import Cover, stacked, submatrix, widened
from bandlq_design.linalg.resolvent import Resolvents
from bandlq_design.linalg.runs import UnsettledError, run
from bandlq_design.sparsity.masks import identity
from bandlq_design.sparsity.pattern import coupling_graph, hops_from, widths
from bandlq_model.arrays import Floats, Indices, row_of_entries
from bandlq_model.errors import DesignError
from bandlq_model.plant.plant import Plant

FEW_SENSORS = 100
_REDUNDANT = 1e-9  # of a sensor's variance: what the others leave unexplained
_CHOICE = 2  # times as many of the nearest sensors as a row may keep
_RUNS = 64
_REACH = 100  # nodes around an actuator, from which its sensors are chosen


@dataclass(frozen=True, eq=False)
class _Part:
    E: sp.csr_array
    A: sp.csr_array
    B: sp.csr_array
    C: sp.csr_array
    F: sp.csr_array
    rows: Indices  # of F, that are wanted
    own: sp.csr_array  # their collocated sensors
    neighbours: int


def regression_gain(
    plant: Plant, F: sp.csr_array, own: sp.csr_array, neighbours: int, exact: ExactCosts | None
) -> sp.csr_array:
    """Each actuator takes its `own` sensors first, and then the near ones that explain most."""
    whole = _Part(
        plant.E, plant.A, plant.B, plant.C, F, np.arange(plant.actuators), own, neighbours
    )
    if exact:
        with suppress(DesignError):
            return _fit(*exact.correlations(F, F.toarray()), own, _nearby(whole), neighbours)
    if plant.states <= SMALL:
        return _fit_part(whole)
    if plant.sensors <= FEW_SENSORS:
        yy, uy = _sampled_covariances(plant, F)
        return _fit(yy, uy, own, np.ones(uy.shape, bool), neighbours)
    blocks, places = [], []
    for (sensors, actuators), block in mapped(_fit_part, _parts(plant, F, own, neighbours), None):
        blocks.append(widened(block, sensors, plant.sensors))
        places.append(actuators)
    return stacked(blocks, places)


def _sampled_covariances(plant: Plant, F: sp.csr_array) -> tuple[Floats, Floats]:
    """∫ y yᵀ dt and ∫ F x yᵀ dt along the runs of u = −F x, for as long as they are followed."""
    yy, uy = np.zeros((plant.sensors, plant.sensors)), np.zeros((plant.actuators, plant.sensors))
    with suppress(UnsettledError):
        starts = random_starts(np.ones(plant.states), _RUNS)
        for step in run(Resolvents(plant, F, 1e-4, _RUNS), starts, 1e-2 / plant.states):
            x = (2 * step.shift) ** 0.5 * step.v
            y = plant.C @ x
            yy += y @ y.T
            uy += F @ x @ y.T
    return yy, uy


def _parts(
    plant: Plant, F: sp.csr_array, own: sp.csr_array, neighbours: int
) -> Iterator[tuple[tuple[Indices, Indices], _Part]]:
    cover, Ct = Cover(plant.E, plant.A, plant.B), plant.C.T.tocsr()
    for region in cover.regions(next(widths(cover.graph, _REACH, _REACH))):
        states, wanted = region.states, region.actuators
        inputs, sensors = np.union1d(plant.B[states].indices, wanted), np.unique(Ct[states].indices)
        whole = np.diff(submatrix(plant.C, sensors, states).indptr)
        sensors = sensors[whole == np.diff(plant.C[sensors].indptr)]
        part = _Part(
            E=submatrix(plant.E, states, states),
            A=submatrix(plant.A, states, states),
            B=submatrix(plant.B, states, inputs),
            C=submatrix(plant.C, sensors, states),
            F=submatrix(F, inputs, states),
            rows=np.searchsorted(inputs, wanted),
            own=submatrix(own, wanted, sensors),
            neighbours=neighbours,
        )
        yield (sensors, wanted), part


def _fit_part(part: _Part) -> sp.csr_array:
    if not part.rows.size or not part.C.shape[0]:
        return sp.csr_array(part.own.shape)
    try:
        loop = DenseProblem(part.E, part.A, part.B, 0 * part.A, identity(part.B.shape[1]))
    except DesignError:
        return sp.csr_array(part.own.shape)
    # A loop that is cut off at the border may not be stable. Then weigh the near future more.
    discount = 0.0
    while True:
        try:
            CL = part.C @ loop.covariance(part.F, discount)
        except DesignError:
            discount = 4 * discount or 1e-3 * float(np.linalg.norm(loop.A, 1)) or 1.0
        else:
            yy, uy = part.C @ CL.T, part.F[part.rows] @ CL.T
            return _fit(yy, uy, part.own, _nearby(part), part.neighbours)


def _nearby(part: _Part) -> NDArray[np.bool]:
    """The sensors that each row may choose from. A distant one would be a long wire."""
    away = hops_from(coupling_graph(part.E, part.A), part.B.T.tocsr()[part.rows])
    hops = np.full((part.C.shape[0], part.rows.size), np.inf)
    np.minimum.at(hops, row_of_entries(part.C), away.T[part.C.indices])
    return (hops <= np.sort(hops, axis=0)[: _CHOICE * part.neighbours][-1]).T


def _fit(
    yy: Floats, uy: Floats, own: sp.csr_array, allowed: NDArray[np.bool], neighbours: int
) -> sp.csr_array:
    """Forward selection, as a Cholesky factorisation of yy that pivots on what is left of u."""
    K, variance = np.zeros(uy.shape), yy.diagonal()
    for i, row in enumerate(uy):
        first = list(own.indices[own.indptr[i] : own.indptr[i + 1]])
        left, shared = variance.copy(), row.copy()
        L, chosen = np.empty((min(neighbours, row.size), row.size)), []
        for k in range(len(L)):
            useful = allowed[i] & (left > _REDUNDANT * variance)
            gains = np.divide(shared**2, left, np.zeros(row.size), where=useful)
            first = [sensor for sensor in first if useful[sensor]]
            if not gains.any():
                break
            choices = np.array(first) if first else np.arange(row.size)
            best = int(choices[np.argmax(gains[choices] >= (1 - TIE) * gains[choices].max())])
            L[k] = (yy[best] - L[:k, best] @ L[:k]) / left[best] ** 0.5
            shared -= L[k] * shared[best] / left[best] ** 0.5
            left -= L[k] ** 2
            chosen.append(best)
        K[i, chosen] = np.linalg.solve(yy[np.ix_(chosen, chosen)], row[chosen])
    return sp.csr_array(K)
