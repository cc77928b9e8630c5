"""The LQ gain from the Riccati equations of overlapping patches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from bandlq_design.linalg.parallel import Client, mapped
from bandlq_design.linalg.patch_cover import Cover, Region, stacked, submatrix, widened
from bandlq_design.progress import Progress, silent
from bandlq_design.riccati.one_patch import Patch, solve_patch
from bandlq_design.sparsity.scaling import Axis, ScaledProblem
from bandlq_model.arrays import Indices
from bandlq_model.errors import DesignError


@dataclass(frozen=True, eq=False)
class PatchSolution:
    """F and Z in scaled coordinates. `residual` is the largest of any patch."""

    F: sp.csr_array
    Z: sp.csr_array
    residual: float
    edge: float


@dataclass(frozen=True, eq=False)
class Tiling:
    """Patches of cores grown by hops + 1. Few channels on many states are solved in `low_rank`."""

    problem: ScaledProblem
    Q: sp.csr_array
    cover: Cover
    hops: int
    low_rank: bool
    most_states: int


def solution_on_patches(tiling: Tiling, states: Axis) -> sp.csr_array:
    """Z alone, for the user. On low-rank patches it is far larger than F, and seldom wanted."""
    return states.restored(solve_on_patches(tiling, True, None, silent).Z)


def solve_on_patches(
    tiling: Tiling, with_Z: bool, client: Client | None, progress: Progress
) -> PatchSolution:
    """Solve each patch with the outside held at zero, and keep the rows of its core."""
    problem, cover, hops = tiling.problem, tiling.cover, tiling.hops
    n, Ct = problem.A.shape[0], problem.C.T.tocsr()
    gains, solutions, actuators, states = [], [], [], []
    outer = residual = 0.0
    held = np.zeros(2)  # of W and of R⁻¹, squared: what the patches see of their own rows

    def tasks() -> Iterator[tuple[tuple[Indices, Indices, Indices], Patch]]:
        for region in cover.regions(hops + 1):
            if region.states.size > tiling.most_states:
                raise DesignError(f"a patch would have {region.states.size:,} states")
            label = region.states, region.core, region.actuators
            patch = _patch(tiling, Ct, region)
            held[0] += np.sum((patch.C.T.tocsr()[patch.core] @ patch.Q @ patch.C).data ** 2)
            held[1] += np.sum(patch.R_inverse[patch.actuators].data ** 2)
            yield label, patch if with_Z else replace(patch, core=patch.core[:0])

    for (columns, core, own), rows in mapped(solve_patch, tasks(), client):
        gains.append(widened(rows.F, columns, n))
        solutions.append(widened(rows.Z, columns, n))
        actuators.append(own)
        states.append(columns[core])
        outer, residual = outer + rows.edge, max(residual, rows.residual)
        progress(f"Patch {len(gains)} of {len(cover.cores)} on {hops} hops")
    F = stacked(gains, actuators)
    Z = stacked(solutions, states) if with_Z else sp.csr_array((n, n))
    size = np.linalg.norm(F.data)
    # A sensor or a weight that joins distant nodes lies where no patch can see it.
    gram = problem.QC @ Ct
    whole = gram.multiply(gram.T).sum(), np.sum(problem.R_inverse.data**2)
    unseen = max(1 - (held / whole).min() - 1e-12, 0) ** 0.5
    edge = max(outer**0.5 / size if size else 1.0, unseen)
    return PatchSolution(F, (Z + Z.T) / 2, residual, float(edge))


def _patch(tiling: Tiling, Ct: sp.csr_array, region: Region) -> Patch:
    problem, states = tiling.problem, region.states
    inputs = np.union1d(problem.B[states].indices, region.actuators)
    sensors = np.unique(Ct[states].indices)
    return Patch(
        E=submatrix(problem.E, states, states),
        A=submatrix(problem.A, states, states),
        B=submatrix(problem.B, states, inputs),
        C=submatrix(problem.C, sensors, states),
        Q=submatrix(tiling.Q, sensors, sensors),
        R_inverse=submatrix(problem.R_inverse, inputs, inputs),
        graph=region.graph,
        core=region.core,
        actuators=np.searchsorted(inputs, region.actuators),
        hops=tiling.hops,
        low_rank=tiling.low_rank,
    )
