"""With few actuators the states drop out, and leave dense least squares in u."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

from bandlq_design.linalg.low_rank import root_of
from bandlq_design.steady_state.gains import Solve, gains_of, response
from bandlq_design.steady_state.goal import Goal, Rest, Slope
from bandlq_model.arrays import Floats

_SPREAD = 100.0  # how far R may take an actuator's gain from the others'
_ROUNDING = 1e-13


class Condensed:
    """The goal in terms of y = G u + drift."""

    def __init__(self, goal: Goal, solve: Solve) -> None:
        G = response(goal, solve)
        self._G, self._drift, self._solve = G, -(goal.C @ solve(goal.load)), solve
        # Orthogonal factors keep the digits that Gᵀ Q G would lose.
        weighted = root_of(goal.Q) @ np.column_stack([G, goal.wanted - self._drift])
        self._triangle, self._right = np.hsplit(np.linalg.qr(weighted, "r"), [G.shape[1]])
        self.strength = la.norm(self._triangle, axis=0)
        self.strength[self.strength <= _ROUNDING**2 * self.strength.max()] = 0
        self.goal = replace(goal, R=_evened(goal.R, self.strength))
        self._root = la.cholesky(self.goal.R.toarray())
        self.gains = gains_of(self.goal, G)
        moved = abs(goal.worth[:, None] * G).max(axis=1)
        self.moved_sensors = int((moved > _ROUNDING * moved.max()).sum())

    def rest(self, rho: float, start: Rest | None) -> Rest:
        M = np.vstack([self._triangle, rho**0.5 * self._root])
        b, unit = np.append(self._right, np.zeros(M.shape[1])), la.norm(M, axis=0)
        low, high = self.goal.low, self.goal.high
        first = None if start is None else start.u * unit
        u = np.clip(_bounded_fit(M / unit, b, low * unit, high * unit, first) / unit, low, high)
        return Rest(u, self._G @ u + self._drift, u, rho)

    def states(self, rest: Rest) -> Floats:
        return -self._solve(self.goal.B @ rest.u + self.goal.load)

    def slope(self, rho: float) -> Slope:
        goal, root = self.goal, root_of(self.goal.Q)
        M = np.vstack([root @ self._G, rho**0.5 * self._root])
        unit = la.norm(M, axis=0)
        basis, triangle = la.qr(M / unit, mode="economic")

        def slope(wanted: Floats, pulls: Floats) -> tuple[Floats, Floats]:
            right = basis[: root.shape[0]].T @ (root @ wanted)
            right += la.solve_triangular(triangle, pulls / unit[:, None], trans="T")
            u = la.solve_triangular(triangle, right) / unit[:, None]
            return -self._solve(goal.B @ u), u

        return slope


def _evened(R: sp.csr_array, strength: Floats) -> sp.csr_array:
    """R, except that no actuator is so dear or so cheap that one ρ could not serve them all."""
    live, factor = strength > 0, np.ones(strength.size)
    if live.any():
        usual = np.exp(np.median(np.log(strength[live])))
        factor[live] = strength[live] / np.clip(strength[live], usual / _SPREAD, usual * _SPREAD)
    return sp.csr_array(sp.diags_array(factor) @ R @ sp.diags_array(factor))


def _bounded_fit(M: Floats, b: Floats, low: Floats, high: Floats, start: Floats | None) -> Floats:
    """Minimise ‖M u − b‖ within bounds, by an active-set method (Stark and Parker, 1995).

    Each round frees every input that pulls away from its bound. It first tries to pin all that then
    overshoot at once, and pins them one by one only if that gains nothing.
    """

    def settled(u: Floats, free: NDArray[np.bool], at_once: bool) -> Floats:
        while free.any():
            aim, free = u.copy(), free.copy()
            projected, triangle = la.qr_multiply(M[:, free], b - M[:, ~free] @ u[~free])
            aim[free] = la.solve_triangular(triangle, projected)
            within = np.clip(aim, low, high)
            if not (over := np.flatnonzero(within != aim)).size:
                return aim
            if at_once:
                u = within
            else:
                shares = (within - u)[over] / (aim - u)[over]
                over = over[shares == shares.min()]
                u = np.clip(u + shares.min() * (aim - u), low, high)
                u[over] = within[over]
            free[over] = False
        return u

    u = np.clip(np.zeros(low.size) if start is None else start, low, high)
    u = settled(u, np.ones(u.size, bool) if start is None else (low < u) & (u < high), True)
    while True:  # the misfit falls in each round, so no set of pinned inputs comes twice
        misfit = b - M @ u
        pull, inside = M.T @ misfit, (low < u) & (u < high)
        free = inside | ((pull > 0) & (u < high)) | ((pull < 0) & (u > low))
        if (free == inside).all():
            return u
        for at_once in (True, False):
            tried = settled(u, free, at_once)
            if la.norm(b - M @ tried) < (1 - 1e-14) * la.norm(misfit):
                break
        else:
            return u
        u = tried
