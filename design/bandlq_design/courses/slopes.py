"""A law's targets as linear maps, for finding them where no solver of ours runs.

    (tests, u_ss, y_ss, the observer's states) = start + matrix · (Δ set point, unknowns)

With limits, each actuator has an unknown and a test. Either the unknown is the multiplier of its
limits, a *push*, and the test is its command. Or the two change places: the unknown is the change
of its command, and the test the slope of the cost. The second form is dense, so it is for small
plants. It is far better conditioned where many limits bind, and a search never leaves them.

The damping ρ is the one that `steady_state` gives the design's set point. Where limits bind there,
that is more than a set point within reach would get, so those have a map of their own.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from bandlq_design.courses.rests import Rests
from bandlq_design.design import Design
from bandlq_design.kernels import one_blas_thread
from bandlq_design.sparsity.natural import Natural
from bandlq_design.steady_state.gains import state_solver
from bandlq_design.steady_state.target import goal_of, solved
from bandlq_model.arrays import Floats, Indices
from bandlq_model.plant.weights import Limits

_COLUMNS_AT_ONCE = 32
# What is dropped, as a share of the largest entry of its kind in a column. A map of few entries is
# kept whole. The entries of a large one fade with distance, so its size grows only linearly.
_FEW_ENTRIES, _ROUNDING, _FAINT = 200_000, 1e-13, 1e-5


@dataclass(frozen=True, eq=False)
class Map:
    """Each unknown moves its own test by its own size. Times `weights`, that block is symmetric."""

    start: Floats
    matrix: sp.csr_array
    weights: Floats
    by_commands: bool = False


@dataclass(frozen=True, eq=False)
class Slopes:
    """The first map holds where its tests are within the limits, and the last everywhere else."""

    maps: tuple[Map, ...]
    limited: Indices

    def part(self, targets: Indices) -> "Slopes":
        """For these targets, counted after the tests. Unknowns with no say are left out."""
        count, matrix = self.limited.size, self.maps[-1].matrix
        p = matrix.shape[1] - count
        columns = np.unique(matrix[count + targets].indices)
        near = np.arange(count) if self.maps[-1].by_commands else columns[columns >= p] - p
        rows, columns = np.append(near, count + targets), np.append(np.arange(p), p + near)
        maps = (
            replace(
                each,
                start=each.start[rows],
                matrix=each.matrix[rows][:, columns],
                weights=each.weights[near],
            )
            for each in self.maps
        )
        return Slopes(tuple(maps), self.limited[near])


def slopes(design: Design) -> Slopes:
    natural, limits = Natural.of(design.plant, design.weights), design.limits
    limited = np.arange(design.plant.actuators * np.isfinite([limits.low, limits.high]).any())
    endless = np.full(limits.low.size, np.inf)
    with one_blas_thread():
        free = held = _Moves(design, natural, limits, limited)
        if Rests(design).is_hindered(design.u_ss):
            unlimited = _Moves(design, natural, Limits(-endless, endless), limited)
            free = unlimited if unlimited.rho < held.rho else held
        last = held.by_commands() or held.by_pushes()
        if free is held and not last.by_commands:
            return Slopes((last,), limited)
        return Slopes((free.by_pushes(pushes=False), last), limited)


class _Moves:
    """Of the targets, in the user's units, with the ρ that the set point gets within `limits`."""

    def __init__(self, design: Design, natural: Natural, limits: Limits, limited: Indices) -> None:
        self._design, self._natural, self._limited = design, natural, limited
        goal = goal_of(natural, design.setpoint, limits, design.load)
        if not (goal.wanted.any() or goal.load.any()):
            goal = replace(goal, wanted=np.ones(goal.wanted.size))
        solver, rest = solved(natural.plant, goal)
        self.rho, self._slope, self._goal = rest.rho, solver.slope(rest.rho), solver.goal
        states, inputs = (axis.backwards().scale for axis in (natural.states, natural.inputs))
        self._units = [inputs, 1 / natural.outputs.backwards().scale]
        if design.observer:
            units = abs(design.observer.means) @ np.append(states, inputs)
            self._units.append(np.where(units > 0, units, 1.0))
        self._own = self._targets(design.x_ss[:, None], design.u_ss[:, None])[:, 0]
        # One step of Newton's method leads from the design's steady state to the unlimited one.
        pulls = -rest.rho * (solver.goal.R @ natural.inputs.reciprocal().taken(design.u_ss))
        wanted = natural.outputs.taken(design.setpoint - design.y_ss)
        self._step = self._users(wanted[:, None], pulls[:, None])[:, 0]
        m, p = design.plant.actuators, design.plant.sensors
        self._causes = sp.eye_array(p + m, format="csc")[:, np.append(np.arange(p), p + limited)]
        self._small = self._own.size * self._causes.shape[1] <= _FEW_ENTRIES

    def by_pushes(self, pushes: bool = True) -> Map:
        plant, limited, parts = self._design.plant, self._limited, []
        causes, p = self._causes, plant.sensors
        causes = causes if pushes else causes[:, :p]
        for at in range(0, causes.shape[1], _COLUMNS_AT_ONCE):
            parts.append(self._sparse(self._of(causes[:, at : at + _COLUMNS_AT_ONCE].toarray())))
        matrix = sp.csr_array(sp.hstack(parts))
        matrix.resize(matrix.shape[0], self._causes.shape[1])
        kinds = np.split(np.arange(causes.shape[1]), [p])
        for among, units in zip(kinds, (plant.sensor_units, plant.actuator_units), strict=True):
            if not self._small and among.size and len(set(units)) == 1:
                shared = self._of(causes[:, among] @ np.ones((among.size, 1)))
                matrix = _exact_for_a_shared_change(matrix, shared[:, 0], among)
        own, start = matrix[limited][:, p:].diagonal(), self._own + self._step
        scale = 1 / np.where(own > 0, own, np.inf)
        matrix = sp.csr_array(matrix @ sp.diags_array(np.append(np.ones(p), scale)))
        return _map(start[limited], matrix[limited], start, matrix, scale)

    def by_commands(self) -> Map | None:
        """None for a large plant, and for one that floats: not all its commands can be chosen."""
        design, natural, goal = self._design, self._natural, self._goal
        if not (self._small and self._limited.size and (solve := state_solver(goal.A))):
            return None
        (m, p), inputs, (order, scale) = design.K.shape, natural.inputs, natural.outputs
        commands = (np.eye(m) / inputs.backwards().scale)[inputs.order]
        wanted = np.eye(p)[order] * scale[:, None]
        x = -solve(goal.B @ commands)
        pull = (goal.Q @ (goal.C @ x)).T
        H = pull @ (goal.C @ x) + self.rho * commands.T @ (goal.R @ commands)
        start = pull @ (wanted @ (design.y_ss - design.setpoint))
        start += self.rho * commands.T @ (goal.R @ (commands @ design.u_ss))
        own = H.diagonal()
        tests = sp.csr_array(np.hstack([-pull @ wanted, H]) / own[:, None])
        moves = self._sparse(self._in_users_units(x, commands))
        matrix = sp.hstack([sp.csr_array((moves.shape[0], p)), moves], format="csr")
        return replace(_map(start / own, tests, self._own, matrix, own), by_commands=True)

    def _of(self, causes: Floats) -> Floats:
        """Each column has a change of the set point, and then a pull on each actuator."""
        (order, scale), inputs = self._natural.outputs, self._natural.inputs
        pulls = causes[order.size + inputs.order] * inputs.scale[:, None]
        return self._users(causes[order] * scale[:, None], pulls)

    def _sparse(self, columns: Floats) -> sp.csr_array:
        ends = np.cumsum([each.size for each in self._units])[:-1]
        sizes = np.vsplit(abs(columns) / np.concatenate(self._units)[:, None], ends)
        share = _ROUNDING if self._small else _FAINT
        kept = [each > share * each.max(axis=0) for each in sizes]
        if observer := self._design.observer:
            kept[2][observer.commands] = kept[0]
        return sp.csr_array(columns * np.vstack(kept))

    def _users(self, wanted: Floats, pulls: Floats) -> Floats:
        return self._in_users_units(*self._slope(wanted, pulls))

    def _in_users_units(self, x: Floats, u: Floats) -> Floats:
        axes = self._natural.states.backwards(), self._natural.inputs.backwards()
        found = zip((x, u), axes, strict=True)
        return self._targets(*(each[order] * scale[:, None] for each, (order, scale) in found))

    def _targets(self, x: Floats, u: Floats) -> Floats:
        observer = self._design.observer
        states = [observer.means @ np.vstack([x, u])] if observer else []
        return np.vstack([u, self._design.plant.C @ x, *states])


def _map(
    test_start: Floats, tests: sp.csr_array, start: Floats, matrix: sp.csr_array, weights: Floats
) -> Map:
    whole = sp.vstack([tests, matrix], format="csr").sorted_indices()
    return Map(np.append(test_start, start), whole, weights / (weights.max(initial=0) or 1.0))


def _exact_for_a_shared_change(matrix: sp.csr_array, exact: Floats, among: Indices) -> sp.csr_array:
    """A row's entries `among` nearly cancel for it, so the largest takes what was dropped."""
    kept = matrix[:, among]
    rows, largest = np.arange(exact.size), among[abs(kept).argmax(axis=1)]
    dropped = sp.csr_array((exact - kept.sum(axis=1), (rows, largest)), matrix.shape)
    return sp.csr_array(matrix + dropped)
