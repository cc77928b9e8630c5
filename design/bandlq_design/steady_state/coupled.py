"""With many actuators, or a plant that floats, x and u are unknowns of one sparse programme."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from bandlq_design.steady_state.goal import Goal, Rest, Slope
from bandlq_design.steady_state.qp import KktFactors, Programme, solve_whole
from bandlq_design.steady_state.regions import Regions
from bandlq_model.arrays import Floats, largest_in_rows

_WIDE_SENSOR = 300  # states, above which a sensor's square in Cᵀ Q C would fill the factors


class Coupled:
    """The `regions`, if any, are tried first."""

    def __init__(self, goal: Goal, regions: Regions | None = None) -> None:
        self.goal, self._regions = goal, regions
        if np.diff(goal.C.indptr).max(initial=0) > _WIDE_SENSOR:
            goal, self._regions = _with_readings_as_states(goal), None
        # The symmetric scaling below has many answers. This start gives the same one in any units.
        per_state = 1 / (abs(sp.diags_array(goal.worth) @ goal.C).max() or 1.0)
        rates = abs(goal.A).max(axis=1).toarray().ravel() * per_state
        rows = 1 / np.where(rates > 0, rates, largest_in_rows(goal.B))
        balance = sp.diags_array(rows) @ sp.hstack([per_state * goal.A, goal.B], format="csr")
        n, C = goal.A.shape[1], per_state * goal.C
        per_input = 1 / largest_in_rows(sp.csr_array(balance[:, n:].T))
        self._unit = np.append(np.full(n, per_state), per_input)
        self._balance = balance @ sp.diags_array(np.append(np.ones(n), per_input))
        self._misfit = C.T @ goal.Q @ C
        self._effort = sp.diags_array(per_input) @ goal.R @ sp.diags_array(per_input)
        self._pull = C.T @ goal.Q
        pull = C.T @ (goal.Q @ goal.wanted)
        self._right = np.concatenate([pull, np.zeros(per_input.size), -rows * goal.load])

    def rest(self, rho: float, start: Rest | None) -> Rest:
        goal, size = self.goal, self._unit.size
        kkt, scale = self._kkt(rho)
        unit, free = scale[:size] * self._unit, np.full(size - goal.low.size, np.inf)
        low, high = np.append(-free, goal.low) / unit, np.append(free, goal.high) / unit
        programme = Programme(kkt, scale * self._right, low, high)
        first = None if start is None else start.unknowns / scale
        solution = self._regions.solve(programme, first) if self._regions else None
        if solution is None:
            self._regions, solution = None, solve_whole(programme, first)
        x, u = np.split(unit * solution[:size], [free.size])
        y = goal.C @ x[: goal.C.shape[1]]
        return Rest(np.clip(u, goal.low, goal.high), y, scale * solution, rho)

    def states(self, rest: Rest) -> Floats:
        n = self.goal.A.shape[1]
        return self._unit[:n] * rest.unknowns[:n]

    def slope(self, rho: float) -> Slope:
        (kkt, scale), size = self._kkt(rho), self._unit.size
        factors, first_input = KktFactors(kkt, size), size - self.goal.low.size

        def slope(wanted: Floats, pulls: Floats) -> tuple[Floats, Floats]:
            right = np.zeros((scale.size, wanted.shape[1]))
            right[:first_input] = self._pull @ wanted
            right[first_input:size] = self._unit[first_input:, None] * pulls
            found = np.column_stack([factors.solve(scale * each) for each in right.T])
            found = (scale[:size] * self._unit)[:, None] * found[:size]
            return found[: self.goal.A.shape[1]], found[first_input:]

        return slope

    def _kkt(self, rho: float) -> tuple[sp.csr_array, Floats]:
        hessian = sp.block_diag([self._misfit, rho * self._effort])
        blocks = [[hessian, self._balance.T], [self._balance, None]]
        return _equilibrated(sp.block_array(blocks, format="csr"))


def _with_readings_as_states(goal: Goal) -> Goal:
    (p, n), m = goal.C.shape, goal.B.shape[1]
    unit = sp.diags_array(largest_in_rows(goal.C))
    return replace(
        goal,
        A=sp.block_array([[goal.A, None], [goal.C, -unit]], format="csr"),
        B=sp.vstack([goal.B, sp.csr_array((p, m))], format="csr"),
        C=sp.hstack([sp.csr_array((p, n)), unit], format="csr"),
        load=np.append(goal.load, np.zeros(p)),
    )


def _equilibrated(matrix: sp.csr_array) -> tuple[sp.csr_array, Floats]:
    """D M D with every row's largest entry near one, and D (Ruiz, 2001)."""
    scale = np.ones(matrix.shape[0])
    for _ in range(4):
        step = largest_in_rows(matrix) ** -0.5
        matrix.data *= np.repeat(step, np.diff(matrix.indptr)) * step[matrix.indices]
        scale *= step
    return matrix, scale
