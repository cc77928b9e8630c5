"""The LQ gain from the dense Riccati equations of overlapping patches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.linalg.parallel import Client, mapped
from bandlq_design.linalg.patch_cover import Cover, Region, stacked, submatrix, widened
from bandlq_design.progress import Progress
from bandlq_design.riccati.one_patch import Patch, solve_patch
from bandlq_design.sparsity.scaling import ScaledProblem
from bandlq_model.arrays import Indices
from bandlq_model.errors import DesignError


@dataclass(frozen=True, eq=False)
class PatchSolution:
    """F and Z in scaled coordinates. `residual` is the largest of any patch."""

    F: sp.csr_array
    Z: sp.csr_array
    residual: float
    edge: float


def solve_on_patches(
    problem: ScaledProblem,
    cover: Cover,
    hops: int,
    most_states: int,
    client: Client | None,
    progress: Progress,
) -> PatchSolution:
    """Grow each core by hops + 1, solve it with the outside held at zero, and keep its rows."""
    n, Ct = problem.A.shape[0], problem.C.T.tocsr()
    gains, solutions, actuators, states = [], [], [], []
    outer = residual = 0.0
    held = np.zeros(2)  # of W and of R⁻¹, squared: what the patches see of their own rows

    def tasks() -> Iterator[tuple[tuple[Indices, Indices, Indices], Patch]]:
        for region in cover.regions(hops + 1):
            if region.states.size > most_states:
                raise DesignError(f"a patch would have {region.states.size:,} states")
            label = region.states, region.core, region.actuators
            patch = _patch(problem, Ct, region, hops)
            held[0] += np.sum(patch.W[patch.core].data ** 2)
            held[1] += np.sum(patch.R_inverse[patch.actuators].data ** 2)
            yield label, patch

    for (columns, core, own), rows in mapped(solve_patch, tasks(), client):
        gains.append(widened(rows.F, columns, n))
        solutions.append(widened(rows.Z, columns, n))
        actuators.append(own)
        states.append(columns[core])
        outer, residual = outer + rows.edge, max(residual, rows.residual)
        progress(f"Patch {len(gains)} of {len(cover.cores)} on {hops} hops")
    F, Z = stacked(gains, actuators), stacked(solutions, states)
    size = np.linalg.norm(F.data)
    # A sensor or a weight that joins distant nodes lies where no patch can see it.
    gram = problem.QC @ Ct
    whole = gram.multiply(gram.T).sum(), np.sum(problem.R_inverse.data**2)
    unseen = max(1 - (held / whole).min() - 1e-12, 0) ** 0.5
    edge = max(outer**0.5 / size if size else 1.0, unseen)
    return PatchSolution(F, (Z + Z.T) / 2, residual, float(edge))


def _patch(problem: ScaledProblem, Ct: sp.csr_array, region: Region, hops: int) -> Patch:
    states = region.states
    inputs = np.union1d(problem.B[states].indices, region.actuators)
    sensors = np.unique(Ct[states].indices)
    return Patch(
        E=submatrix(problem.E, states, states),
        A=submatrix(problem.A, states, states),
        B=submatrix(problem.B, states, inputs),
        W=submatrix(Ct, states, sensors) @ submatrix(problem.QC, sensors, states),
        R_inverse=submatrix(problem.R_inverse, inputs, inputs),
        graph=region.graph,
        core=region.core,
        actuators=np.searchsorted(inputs, region.actuators),
        hops=hops,
    )
