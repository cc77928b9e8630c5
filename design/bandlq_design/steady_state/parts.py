"""Small parts of a goal, which tell about a plant with many actuators at little cost."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bandlq_design.linalg.patch_cover import submatrix
from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_design.steady_state.goal import Goal
from bandlq_model.arrays import Indices

_DEVICES = 100  # actuators, and sensors, that a part should have
_CHEAP = 10.0  # the strength of a force on the border, over the strongest actuator's


class Parts:
    def __init__(self, goal: Goal) -> None:
        self._goal, self._graph = goal, coupling_graph(goal.A)
        self._drives, self._reads = sp.csr_array(abs(goal.B.T)), abs(goal.C)

    def sample(self) -> Goal:
        """The surroundings of the actuator of median strength, with the rest held at zero."""
        strength = self._drives.sum(axis=1)
        middle = np.argsort(strength, kind="stable")[strength.size // 2]
        inside = self._around(self._drives[[middle]].indices)
        return self._part(inside, self._reads @ inside > 0)

    def relaxed(self, sensor: int) -> tuple[Goal, Indices]:
        """A sensor's surroundings with any forces on their border, and the sensors in them.

        Any steady state of the plant is one of this part, so the plant can do no better here.
        """
        outside = ~self._around(self._reads[[sensor]].indices)
        sensors = (self._reads @ outside == 0) & (self._reads @ ~outside > 0)
        sensors[sensor] = True
        part, border = self._part(~outside, sensors), (self._graph @ outside > 0)[~outside]
        forces = sp.eye_array(border.size, format="csr")[np.flatnonzero(border)].T
        endless = np.full(forces.shape[1], np.inf)
        free = replace(
            part,
            B=sp.hstack([part.B, _CHEAP * self._drives.max() * forces], format="csr"),
            R=sp.block_diag([part.R, sp.eye_array(endless.size)], format="csr"),
            low=np.append(part.low, -endless),
            high=np.append(part.high, endless),
        )
        return free, np.flatnonzero(sensors)

    def _around(self, states: Indices) -> NDArray[np.bool]:
        """All states within so many hops that they have enough devices."""
        inside = np.zeros(self._graph.shape[0], bool)
        inside[states] = True
        counts = [(rows, min(_DEVICES, rows.shape[0] / 4)) for rows in (self._drives, self._reads)]
        while any(np.count_nonzero(rows @ inside) < enough for rows, enough in counts):
            wider = self._graph @ inside > 0
            if (wider == inside).all():
                break
            inside = wider
        return inside

    def _part(self, inside: NDArray[np.bool], read: NDArray[np.bool]) -> Goal:
        goal = self._goal
        states, sensors = np.flatnonzero(inside), np.flatnonzero(read)
        actuators = np.flatnonzero(self._drives @ inside)
        return Goal(
            A=submatrix(goal.A, states, states),
            B=submatrix(goal.B, states, actuators),
            C=submatrix(goal.C, sensors, states),
            Q=submatrix(goal.Q, sensors, sensors),
            R=submatrix(goal.R, actuators, actuators),
            load=goal.load[states],
            wanted=goal.wanted[sensors],
            low=goal.low[actuators],
            high=goal.high[actuators],
        )
