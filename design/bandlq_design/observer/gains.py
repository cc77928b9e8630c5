"""The observer of one window, before it is cut."""

from dataclasses import dataclass

import numpy as np

from bandlq_design.coarse.lqg import Lqg, kalman
from bandlq_design.coarse.window import Window
from bandlq_model.arrays import Floats, Indices

_LEAK = 1e-7  # of a load in a period, so that one which no sensor tells apart stays bounded
_UNHEARD = 1e16  # times the noise's variance
# Of a load's variance, this much is shared with its neighbours, as the errors of a model are.
_SHARED = 0.7


@dataclass(frozen=True)
class Tuning:
    """`noise` is a factor on the rms of the sensors' noise.

    Each period, a load drifts by `drift` times the rms of its actuator's command.
    """

    period_s: float
    noise: float = 1.0
    drift: float = 0.0


@dataclass(frozen=True, eq=False)
class Task:
    """`partners` has the sensor that shows each actuator's load, or −1. Both are the window's."""

    window: Window
    tuning: Tuning
    partners: Indices
    heard: Floats  # 1 for each sensor that the law uses


@dataclass(frozen=True, eq=False)
class Gains:
    """The estimate moves by L ν, and the loads of the actuators `loaded` by `L_loads` ν."""

    lqg: Lqg
    L: Floats
    L_loads: Floats
    loaded: Indices
    innovation: Floats  # its covariance

    def lasting_errors(self, drive: Floats) -> Floats:
        """What is left of each column of `drive` in the prediction, if it is added every period."""
        plant = self.lqg.plant
        corrected = plant.A @ self.L + plant.B[:, self.loaded] @ self.L_loads
        kept = (1 - _LEAK) * plant.A - corrected @ plant.C
        return np.asarray(np.linalg.solve(np.eye(len(kept)) - kept, drive), float)

    def load_periods(self) -> float:
        """How long it takes on average until a new load is known, at the usual actuator."""
        plant = self.lqg.plant
        pace = self.L_loads @ plant.C @ self.lasting_errors(plant.B[:, self.loaded])
        return float(1 / np.median(abs(pace.diagonal())))


def window_gains(lqg: Lqg, task: Task) -> Gains:
    plant, window, tuning, n = lqg.plant, task.window, task.tuning, len(lqg.X)
    V = lqg.V * np.where(task.heard, tuning.noise**2, _UNHEARD)
    loaded = np.flatnonzero(np.isin(task.partners, window.sensors))
    F, count, near = lqg.F[loaded], loaded.size, 1.0 * window.graph[loaded].toarray()
    near /= np.linalg.norm(near, axis=1, keepdims=True)
    # A load acts on the body at once, which is as if its actuator's lag had caught up with it.
    jumps = np.vstack([window.behind[:, loaded], np.eye(count)])
    jumps *= tuning.drift * np.vecdot(F @ lqg.X, F) ** 0.5
    W = jumps @ ((1 - _SHARED) * np.eye(count) + _SHARED * near @ near.T) @ jumps.T
    W[:n, :n] += plant.W
    A = (1 - _LEAK) * np.eye(n + count)
    A[:n] = np.hstack([plant.A, plant.B[:, loaded]])
    L, innovation, _ = kalman(A, np.pad(plant.C, ((0, 0), (0, count))), W, V)
    return Gains(lqg, L[:n] * task.heard, L[n:] * task.heard, loaded, innovation)
