"""A convex quadratic programme with equations and bounds, solved in one piece."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import piqp
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

_MOST_GUESSES = 12


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise ½ zᵀ H z − gᵀ z subject to J z = b and low ≤ z ≤ high.

    `kkt` is [H Jᵀ; J 0], equilibrated, and `right` is (g, b). A solution is z and its multipliers.
    """

    kkt: sp.csr_array
    right: Floats
    low: Floats
    high: Floats

    def clipped(self, solution: Floats) -> Floats:
        z, multipliers = np.split(solution, [self.low.size])
        return np.concatenate([np.clip(z, self.low, self.high), multipliers])

    def error(self, solution: Floats) -> float:
        """The relative residual of the conditions for a minimum."""
        moved = self.clipped(solution + self.right - self.kkt @ solution)
        return float(np.linalg.norm(moved - solution) / (np.linalg.norm(self.right) or 1.0))


def solve_whole(programme: Programme, start: Floats | None = None) -> Floats:
    """By guessing which bounds hold (the primal-dual active-set method), or else by PIQP."""
    kkt, right, unknowns = programme.kkt, programme.right, programme.low.size
    solution = _solve_kkt(kkt, right, unknowns) if start is None else start
    size = abs(programme.clipped(solution)[:unknowns]).max() or 1.0
    if start is None and (programme.clipped(solution) == solution).all():
        return solution
    before = None
    with suppress(DesignError):  # these bounds leave no steady state, but others may
        for _ in range(_MOST_GUESSES):
            pushed = solution + right - kkt @ solution
            bound = programme.clipped(pushed)
            free = bound == pushed
            if before is not None and (free == before).all() and programme.error(solution) < 1e-8:
                return programme.clipped(solution)
            solution, before = np.where(free, 0.0, bound), free
            if free.any():
                left = (right - kkt @ solution)[free]
                solution[free] = _solve_kkt(kkt[free][:, free], left, int(free[:unknowns].sum()))
    return _solve_bounded(programme, size)


def _solve_kkt(kkt: sp.csr_array, right: Floats, unknowns: int) -> Floats:
    try:
        factors = sla.splu(kkt.tocsc())
    except RuntimeError:  # a part of the plant floats; a faint spring picks its state nearest zero
        spring = np.where(np.arange(right.size) < unknowns, 1e-13, -1e-13)
        factors = sla.splu((kkt + sp.diags_array(spring)).tocsc())
    solution = factors.solve(right)
    solution += factors.solve(right - kkt @ solution)
    if not np.linalg.norm(right - kkt @ solution) <= 1e-6 * np.linalg.norm(right):
        raise DesignError(
            "No steady state: its equations are singular to working precision. "
            "Does a load act on a part of the plant that no actuator reaches?"
        )
    return np.asarray(solution)


def _solve_bounded(programme: Programme, size: float) -> Floats:
    # PIQP's tolerances are absolute, so give it unknowns of size one.
    kkt, right, unknowns = programme.kkt, programme.right / size, programme.low.size
    solver = piqp.SparseSolver()
    solver.setup(
        P=sp.csc_matrix(kkt[:unknowns, :unknowns]),
        c=-right[:unknowns],
        A=sp.csc_matrix(kkt[unknowns:, :unknowns]),
        b=right[unknowns:],
        x_l=programme.low / size,
        x_u=programme.high / size,
    )
    status = solver.solve()
    if status != piqp.PIQP_SOLVED:
        raise DesignError(
            f"No steady state was found within the limits ({status.name}). "
            "Widen them, so that some input holds the plant still."
        )
    return size * np.concatenate([solver.result.x, solver.result.y])
