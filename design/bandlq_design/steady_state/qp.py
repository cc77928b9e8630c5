"""A convex quadratic programme with equations and bounds, solved in one piece."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.typing import NDArray

from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

_MOST_REFINEMENTS, _MOST_GUESSES, _MOST_STEPS = 5, 12, 80
_GIVE = 0.0, 1e-12, 1e-10, 1e-8  # of the largest unknown
_GAP = 1e-9  # of the charge on the inputs, which is all that is left where the set point is met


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


class KktFactors:
    """Of [H Jᵀ; J 0], where H has `unknowns` rows, and J is [A B] with a square A."""

    def __init__(self, kkt: sp.csr_array, unknowns: int) -> None:
        n = kkt.shape[0] - unknowns
        self._kkt, self._unknowns = kkt, unknowns
        # With A and Aᵀ on the diagonal, a symmetric order without pivoting halves the factors.
        self._rows, self._quick = np.r_[unknowns : unknowns + n, n:unknowns, :n], None
        if (swapped := kkt[self._rows]).diagonal().all():
            with suppress(RuntimeError):
                self._quick = sla.splu(
                    swapped.tocsc(), "MMD_AT_PLUS_A", 0.0, relax=1, options={"SymmetricMode": True}
                )

    def solve(self, right: Floats) -> Floats:
        kkt, size = self._kkt, np.linalg.norm(right)
        if self._quick:
            solution, left = np.zeros(right.size), right
            with np.errstate(all="ignore"):
                for _ in range(_MOST_REFINEMENTS):
                    solution += self._quick.solve(left[self._rows])
                    if np.linalg.norm(left := right - kkt @ solution) <= 1e-12 * size:
                        return solution
            self._quick = None
        solution = self._pivoted.solve(right)
        solution += self._pivoted.solve(right - kkt @ solution)
        if not np.linalg.norm(right - kkt @ solution) <= 1e-6 * size:
            raise DesignError(
                "No steady state: its equations are singular to working precision. "
                "Does a load act on a part of the plant that no actuator reaches?"
            )
        return solution

    @cached_property
    def _pivoted(self) -> sla.SuperLU:
        with suppress(RuntimeError):
            return sla.splu(self._kkt.tocsc())
        # A part of the plant floats. A faint spring picks its state nearest zero.
        spring = np.where(np.arange(self._kkt.shape[0]) < self._unknowns, 1e-13, -1e-13)
        return sla.splu((self._kkt + sp.diags_array(spring)).tocsc())


def solve_whole(programme: Programme, start: Floats | None = None) -> Floats:
    """By guessing which bounds hold (the primal-dual active-set method), or else from inside."""
    kkt, right, unknowns = programme.kkt, programme.right, programme.low.size
    solution = first = KktFactors(kkt, unknowns).solve(right) if start is None else start
    if start is None and (programme.clipped(solution) == solution).all():
        return solution
    before, changes = None, np.inf
    with suppress(DesignError):  # these bounds leave no steady state, but others may
        for _ in range(_MOST_GUESSES):
            pushed = solution + right - kkt @ solution
            bound = programme.clipped(pushed)
            free = bound == pushed
            if before is not None:
                changes, earlier = int((free != before).sum()), changes
                if not changes and programme.error(solution) < 1e-8:
                    return programme.clipped(solution)
                if changes > 2 * earlier + 10:
                    break
            solution, before = _pinned(programme, bound, free), free
    # An insulated body with heaters rests only if all are off. Such bounds have no inside, and
    # rounding can put even that rest beyond them, so they give a little if they must.
    for give in abs(first[:unknowns]).max() * np.array(_GIVE):
        wider = replace(programme, low=programme.low - give, high=programme.high + give)
        with suppress(DesignError), np.errstate(all="ignore"):
            if (inside := _from_inside(wider, first)) is not None:
                return programme.clipped(inside)
    raise DesignError(
        "No steady state was found within the limits. "
        "Widen them, so that some input holds the plant still."
    )


def _pinned(programme: Programme, values: Floats, free: NDArray[np.bool]) -> Floats:
    """The minimum without bounds, if only the `free` entries of `values` may change."""
    kkt, solution = programme.kkt, np.where(free, 0.0, values)
    factors = KktFactors(kkt[free][:, free], int(free[: programme.low.size].sum()))
    solution[free] = factors.solve((programme.right - kkt @ solution)[free])
    return solution


def _from_inside(programme: Programme, start: Floats) -> Floats | None:
    """The interior-point method of Mehrotra (1992), with the bounds as S z − slack = floor.

    Its steps are exact. Solvers that regularise them stall on the flat objective of a structure.
    """
    kkt, right, unknowns = programme.kkt, programme.right, programme.low.size
    pick, floor = sp.eye_array(unknowns, right.size), np.append(programme.low, -programme.high)
    S, floor = sp.vstack([pick, -pick], "csr")[np.isfinite(floor)], floor[np.isfinite(floor)]
    if not floor.size:
        return None
    z = programme.clipped(start)
    for inputs in (z, programme.clipped(0 * z)):
        with suppress(DesignError):  # a start that is at rest shows how hard the bounds are pushed
            z = _pinned(programme, inputs, abs(S).sum(axis=0) == 0)
            break
    size = abs(S @ z).max() or abs(S @ start).max() or 1.0
    slack = np.maximum(S @ z - floor, 0.1 * size)
    price = 0.1 * size * max(abs(right - kkt @ z).max(), 1e-6 * size) / slack
    enough, infeasible = _GAP * size**2 * (abs(S) @ kkt.diagonal()).mean(), 1.0
    for _ in range(_MOST_STEPS):
        if not (gap := slack @ price) > enough and not infeasible > _GAP:
            break
        if not np.isfinite(barrier := abs(S).T @ (price / slack)).all():
            return None
        unit = sp.diags_array((1 + barrier) ** -0.5)
        factors = KktFactors(sp.csr_array(unit @ (kkt + sp.diags_array(barrier)) @ unit), unknowns)
        unbalanced, outside = right - kkt @ z + S.T @ price, S @ z - slack - floor
        aim = -slack * price
        for _ in ("predictor", "corrector"):
            dz = unit @ factors.solve(unit @ (unbalanced + S.T @ ((aim - price * outside) / slack)))
            d_slack = S @ dz + outside
            d_price = (aim - price * d_slack) / slack
            step = 0.995 / max(0.995, (-d_slack / slack).max(), (-d_price / price).max())
            left = (slack + step * d_slack) @ (price + step * d_price) / gap
            aim = left**3 * gap / slack.size - slack * price - step * d_slack * d_price
        z, slack, price = z + step * dz, slack + step * d_slack, price + step * d_price
        infeasible *= 1 - step
    return programme.clipped(z) if infeasible <= _GAP and programme.error(z) < 1e-6 else None
