"""The best controller of a small sampled plant, and what any other law costs beside it.

The plant is under a white load. Each reading has white noise of 3% of its rms in the best loop that
knows the whole state. The cost is the mean of yᵀ Q y + uᵀ R u at the samples.
"""

import numpy as np

from bandlq_design.coarse.window import Sampled
from bandlq_design.dense.discrete import riccati, stationary
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

NOISE = 0.03
_QUIETEST = 1e-24  # of the largest variance, for a sensor that no load reaches


class Lqg:
    """u = −F x is the best law that knows x. X is the covariance of its loop, and V the noise's."""

    def __init__(self, plant: Sampled) -> None:
        self.plant, (A, B, C) = plant, (plant.A, plant.B, plant.C)
        self.P = P = riccati(A, B, plant.R, C.T @ plant.Q @ C)
        self.R = plant.R + B.T @ P @ B  # what a command costs, with all that follows from it
        self.F = np.linalg.solve(self.R, B.T @ P @ A)
        if (found := stationary(A - B @ self.F, plant.W)) is None:
            raise DesignError("a mode that is not stable costs nothing, or cannot be moved")
        (self.X,) = found
        self.V = noise_of(np.vecdot(C @ self.X, C))

    def least_excess(self) -> Floats:
        """`excess` of the best law on these sensors."""
        L, innovation, prior = kalman(self.plant.A, self.plant.C, self.plant.W, self.V)
        FL = self.F @ L
        return np.vecdot(self.R, self.F @ prior @ self.F.T - FL @ innovation @ FL.T)

    def whole_state_costs(self) -> tuple[Floats, Floats]:
        """The share of each actuator and each sensor in the cost of u = −F x."""
        plant, F, X = self.plant, self.F, self.X
        return np.vecdot(plant.R, F @ X @ F.T), np.vecdot(plant.Q, plant.C @ X @ plant.C.T)

    def excess(self, A: Floats, B: Floats, C: Floats, D: Floats) -> Floats | None:
        """Each actuator's share of what a law costs more than u = −F x. None if it is unstable.

        That is the mean of (u + F x)ᵀ R (u + F x), along the law's own loop.
        """
        plant, n = self.plant, len(self.X)
        loop = np.block([[plant.A + plant.B @ D @ plant.C, plant.B @ C], [B @ plant.C, A]])
        noise = np.vstack([plant.B @ D, B])
        load = (noise * self.V) @ noise.T
        load[:n, :n] += plant.W
        if (found := stationary(loop, load)) is None:
            return None
        miss = np.hstack([self.F + D @ plant.C, C])
        return np.vecdot(self.R, miss @ found[0] @ miss.T + (D * self.V) @ D.T)


def noise_of(variances: Floats) -> Floats:
    """The variances of the noise on readings that have these variances."""
    return NOISE**2 * np.maximum(variances, _QUIETEST * (variances.max(initial=0) or 1.0))


def kalman(A: Floats, C: Floats, W: Floats, V: Floats) -> tuple[Floats, Floats, Floats]:
    """The gain of the current estimate, and the covariances of innovation and prediction."""
    if not V.size:
        found = stationary(A, W)
        return C.T, np.diag(V), W if found is None else found[0]
    prior = riccati(A.T, C.T, np.diag(V), W)
    innovation = C @ prior @ C.T + np.diag(V)
    return np.asarray(np.linalg.solve(innovation, C @ prior).T, float), innovation, prior
