"""A law's targets as a linear map, for finding them where no solver runs.

    (u_ss, y_ss, the observer's states) = start + matrix · (setpoint − the design's, pushes)

A *push* is the multiplier of an actuator's limits, scaled so that it moves that actuator by its own
size. The nearest steady state within the limits is the one whose pushes just keep them. The damping
ρ is the one that `steady_state` gives the design's set point without limits.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from bandlq_design.design import Design
from bandlq_design.kernels import one_blas_thread
from bandlq_design.sparsity.natural import Natural
from bandlq_design.steady_state.target import goal_of, solved
from bandlq_model.arrays import Floats, Indices
from bandlq_model.plant.weights import Limits

_COLUMNS_AT_ONCE = 32
# What is dropped, as a share of the largest entry of its kind in a column. A map of few entries is
# kept whole. The entries of a large one fade with distance, so its size grows only linearly.
_FEW_ENTRIES, _ROUNDING, _FAINT = 200_000, 1e-13, 1e-5


@dataclass(frozen=True, eq=False)
class Slopes:
    start: Floats
    matrix: sp.csr_array
    limited: Indices  # the actuators that have a push


def slopes(design: Design) -> Slopes:
    plant, limits = design.plant, design.limits
    m, p = plant.actuators, plant.sensors
    limited = np.flatnonzero(np.isfinite(limits.low) | np.isfinite(limits.high))
    with one_blas_thread():
        moves = _Moves(design)
        start, count = moves.start(), p + limited.size
        share = _ROUNDING if start.size * count <= _FEW_ENTRIES else _FAINT
        causes = sp.eye_array(p + m, format="csc")[:, np.append(np.arange(p), p + limited)]
        parts = []
        for at in range(0, count, _COLUMNS_AT_ONCE):
            columns = moves.of(*np.vsplit(causes[:, at : at + _COLUMNS_AT_ONCE].toarray(), [p]))
            parts.append(sp.csc_array(np.where(moves.faint(columns, share), 0, columns)))
        matrix = sp.csr_array(sp.hstack(parts))
        if share == _FAINT and len(set(plant.sensor_units)) <= 1:
            matrix = _exact_for_a_shared_change(matrix, moves.of(np.ones((p, 1)), None)[:, 0], p)
    own = matrix[limited][:, p:].diagonal()
    scale = np.append(np.ones(p), 1 / np.where(own > 0, own, np.inf))
    return Slopes(start, sp.csr_array(matrix @ sp.diags_array(scale)).sorted_indices(), limited)


class _Moves:
    """Of the targets, in the user's units."""

    def __init__(self, design: Design) -> None:
        self._design, self._natural = design, Natural.of(design.plant, design.weights)
        natural, endless = self._natural, np.full(design.plant.actuators, np.inf)
        goal = goal_of(natural, design.setpoint, Limits(-endless, endless), design.load)
        if not (goal.wanted.any() or goal.load.any()):
            goal = replace(goal, wanted=np.ones(goal.wanted.size))
        solver, rest = solved(natural.plant, goal)
        self._slope, self._charge = solver.slope(rest.rho), rest.rho * solver.goal.R
        states, inputs = (axis.backwards().scale for axis in (natural.states, natural.inputs))
        self._units = [inputs, 1 / natural.outputs.backwards().scale]
        if design.observer:
            units = abs(design.observer.means) @ np.append(states, inputs)
            self._units.append(np.where(units > 0, units, 1.0))

    def start(self) -> Floats:
        """One step of Newton's method leads from the design's steady state to the unlimited one."""
        design = self._design
        pulls = -self._charge @ self._natural.inputs.reciprocal().taken(design.u_ss)
        wanted = self._natural.outputs.taken(design.setpoint - design.y_ss)
        step = self._users(wanted[:, None], pulls[:, None])
        return (self._targets(design.x_ss[:, None], design.u_ss[:, None]) + step)[:, 0]

    def of(self, changes: Floats, pulls: Floats | None) -> Floats:
        natural = self._natural
        pulls = np.zeros((natural.plant.actuators, changes.shape[1])) if pulls is None else pulls
        order, scale = natural.outputs
        return self._users(changes[order] * scale[:, None], pulls[natural.inputs.order])

    def faint(self, columns: Floats, share: float) -> Floats:
        ends = np.cumsum([each.size for each in self._units])[:-1]
        sizes = np.vsplit(abs(columns) / np.concatenate(self._units)[:, None], ends)
        return np.vstack([each <= share * each.max(axis=0) for each in sizes])

    def _users(self, wanted: Floats, pulls: Floats) -> Floats:
        axes = self._natural.states.backwards(), self._natural.inputs.backwards()
        found = zip(self._slope(wanted, pulls), axes, strict=True)
        return self._targets(*(each[order] * scale[:, None] for each, (order, scale) in found))

    def _targets(self, x: Floats, u: Floats) -> Floats:
        observer = self._design.observer
        states = [observer.means @ np.vstack([x, u])] if observer else []
        return np.vstack([u, self._design.plant.C @ x, *states])


def _exact_for_a_shared_change(matrix: sp.csr_array, exact: Floats, p: int) -> sp.csr_array:
    """A row's entries nearly cancel for it, so its largest takes what was dropped."""
    kept = matrix[:, :p]
    rows, largest = np.arange(exact.size), abs(kept).argmax(axis=1)
    dropped = sp.csr_array((exact - kept.sum(axis=1), (rows, largest)), matrix.shape)
    return sp.csr_array(matrix + dropped)
