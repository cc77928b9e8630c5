"""Cut the rows of a window's core to the few columns that matter.

The observer's states are p = A x̂ and the last commands v, so that it predicts the state as p + B v.
Both are a period old when a neighbour needs them, and so can travel with the samples.

The entries that stay are fitted again, so that they stand in for those that go.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import dijkstra

from bandlq_design.coarse.lqg import Lqg
from bandlq_design.observer.gains import Gains, Task, window_gains
from bandlq_model.arrays import Floats, Indices

_SMOOTH = 1e3  # the variance of a warm-up, over that of a load
_FLOOR = 1e-3  # of each column's variance: what it has apart from all the others
_MOST_IN_A_PREDICTION = 12


@dataclass(frozen=True)
class Cut:
    """`tolerance` is the variance that a cut may add to the commands, as a share of theirs."""

    tolerance: float
    most_states: int
    most_sensors: int


@dataclass(frozen=True, eq=False)
class Block:
    """Dense rows of a sparse matrix. The numbers are the plant's."""

    rows: Indices
    columns: Indices
    values: Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """Blocks by the name of their matrix in `Observer`. Commands follow the `coarse` states.

    `rim` is the share of the gains that lies on the window's outermost zones.
    """

    blocks: dict[str, list[Block]]
    rim: float


def core_rows(work: tuple[Task, Cut, int]) -> Rows:
    task, cut, coarse = work
    lqg = Lqg(task.window.sampled(task.tuning.period_s))
    return cut_rows(window_gains(lqg, task), task, cut, coarse)


def cut_rows(gains: Gains, task: Task, cut: Cut, coarse: int) -> Rows:
    window, lqg, plant = task.window, gains.lqg, gains.lqg.plant
    n, effort = len(plant.A), np.vecdot(lqg.F @ lqg.X, lqg.F)
    effort = np.maximum(effort, 1e-12 * effort.max() + 1e-300)
    numbers = np.append(window.states, coarse + window.actuators)
    predicts = np.hstack([np.eye(n), plant.B])
    on_states, on_sensors = _columns(gains, task, effort)
    # What an error in each row does to the commands, if it lasts.
    harm = (gains.lasting_errors(np.eye(n)).T @ lqg.F.T) ** 2 @ (1 / effort)

    H = plant.C @ predicts
    noise = gains.innovation.diagonal()
    predictions = [
        on_states.cut(H[[j]], 1 / noise[[j]], cut.tolerance / 10, _MOST_IN_A_PREDICTION)
        for j in range(len(H))
    ]
    blocks: dict[str, list[Block]] = {name: [] for name in ("A", "F", "L", "K", "Ki", "H", "B")}
    hops = dijkstra(window.graph, indices=window.core, unweighted=True, min_only=True)
    outermost, rim = (hops == hops.max()) & (hops > 0), 0.0
    for zone in window.core:
        own, actuator = np.flatnonzero(window.state_zones == zone), window.actuators[[zone]]
        onward = np.vstack([plant.A[own], lqg.F[zone]])
        weights, sums = np.append(harm[own], 1 / effort[zone]), gains.L_loads[gains.loaded == zone]
        corrections = np.vstack([onward @ gains.L, sums])
        steps = np.append(weights, 1 / (sums**2 @ noise + 1e-300))
        sensors, L = on_sensors.cut(corrections, steps, cut.tolerance, cut.most_sensors)
        needed = np.concatenate([predictions[j][0] for j in sensors] or [sensors])
        most = cut.most_states - sensors.size * (gains.loaded.size > 0)
        states, A = on_states.cut(onward @ predicts, weights, cut.tolerance, most, needed)
        rows, heard, last = window.states[own], window.sensors[sensors], own.size
        blocks["A"].append(Block(rows, numbers[states], A[:last]))
        blocks["F"].append(Block(actuator, numbers[states], A[last:]))
        blocks["L"].append(Block(rows, heard, L[:last]))
        blocks["K"].append(Block(actuator, heard, L[last : last + 1]))
        blocks["Ki"].append(Block(actuator[: len(sums)], heard, L[last + 1 :]))
        near = states[states >= n] - n
        blocks["B"].append(Block(rows, window.actuators[near], plant.B[np.ix_(own, near)]))
        for j in np.flatnonzero(window.sensor_zones == zone):
            blocks["H"].append(
                Block(window.sensors[[j]], numbers[predictions[j][0]], predictions[j][1])
            )
        for row, variance, zones in (
            (corrections[last], noise, window.sensor_zones),
            (onward[last], lqg.X.diagonal(), window.state_zones),
        ):
            parts = row**2 * variance
            rim += parts[outermost[zones]].sum() / (parts.sum() + 1e-300) / window.core.size
    return Rows(blocks, rim)


class _Columns:
    """Values with a covariance, of which a row may keep some."""

    def __init__(self, covariance: Floats, smooth: Floats | None) -> None:
        size = covariance.diagonal()
        self._unit = np.sqrt(np.maximum(size, 1e-30 * size.max(initial=0) + 1e-300))
        alike = covariance / self._unit / self._unit[:, None] + _FLOOR * np.eye(size.size)
        self._news = 1 / np.linalg.inv(alike).diagonal()  # what the others do not tell of each
        if smooth is not None and smooth.any():
            smooth = smooth / self._unit
            alike += _SMOOTH * np.outer(smooth, smooth) / np.median(smooth[smooth != 0] ** 2)
        self._covariance = alike

    def cut(
        self,
        rows: Floats,
        weights: Floats,
        tolerance: float,
        most: int,
        free: Indices | None = None,
    ) -> tuple[Indices, Floats]:
        """The columns that stay, and the rows on them. With those in `free`, at most `most`."""
        rows = rows * self._unit
        loss = (weights @ rows**2) * np.sqrt(self._news)
        order = np.argsort(-loss, kind="stable")
        wanted = np.cumsum(loss[order][::-1])[::-1] > tolerance
        wanted[:1] = True
        extra = np.ones(loss.size, int)
        if free is not None:
            extra[free] = 0
        room = most - (extra.size - extra.sum())
        kept = np.sort(order[wanted & (np.cumsum(extra[order]) <= max(room, most // 2))])
        among = self._covariance[kept]
        fitted = la.cho_solve(la.cho_factor(among[:, kept], check_finite=False), among @ rows.T)
        return kept, fitted.T / self._unit[kept]


def _columns(gains: Gains, task: Task, effort: Floats) -> tuple[_Columns, _Columns]:
    """The observer's states, and the innovations. A limit parts a command from the state."""
    lqg, smooth = gains.lqg, task.window.smooth
    onward = np.vstack([lqg.plant.A, -lqg.F])
    states = onward @ lqg.X @ onward.T + la.block_diag(lqg.plant.W, np.diag(effort))
    if smooth is None:
        return _Columns(states, None), _Columns(gains.innovation, None)
    seen = task.heard * (lqg.plant.C @ smooth)
    return _Columns(states, np.append(smooth, 0 * effort)), _Columns(gains.innovation, seen)
