"""The gap to the best controller, from scipy's dense solvers."""

import numpy as np
import scipy.linalg as la

from tests.support.oracle import array, balanced, law_matrices


class Best:
    """`load` is the covariance of the white load on the equations, by default E."""

    def __init__(self, design, load=None):
        plant, period = design.plant, design.period
        A, B, scale = balanced(plant)
        spread = la.inv(array(plant.E)) / scale[:, None]
        W = spread @ array(plant.E if load is None else load) @ spread.T
        (n, m), self.C = B.shape, array(plant.C) * scale
        step = la.expm(period * np.block([[A, B], [np.zeros((m, n + m))]]))
        self.A, self.B = step[:n, :n], step[:n, n:]
        at_rest = la.solve_continuous_lyapunov(A, -W)
        self.W = _symmetric(at_rest - self.A @ at_rest @ self.A.T)
        self.Q, self.R = self.C.T @ array(design.weights.Q) @ self.C, array(design.weights.R)

        P = la.solve_discrete_are(self.A, self.B, _symmetric(self.Q), self.R)
        F = la.solve(self.R + self.B.T @ P @ self.B, self.B.T @ P @ self.A)
        closed = self.A - self.B @ F
        X = la.solve_discrete_lyapunov(closed, self.W)
        self.V = np.diag(0.03**2 * np.diag(self.C @ X @ self.C.T))
        S = la.solve_discrete_are(self.A.T, self.C.T, self.W, self.V)
        L = S @ self.C.T @ la.inv(self.C @ S @ self.C.T + self.V)
        kept = np.eye(n) - L @ self.C
        self.least = self._cost(closed @ kept, closed @ L, -F @ kept, -F @ L)

    def gap(self, design):
        return self._cost(*law_matrices(design)) / self.least - 1

    def static_gap(self, K):
        m, p = K.shape
        none = np.zeros((0, 0)), np.zeros((0, p)), np.zeros((m, 0))
        return self._cost(*none, -array(K)) / self.least - 1

    def _cost(self, A, B, C, D):
        n = len(self.A)
        loop = np.block([[self.A + self.B @ D @ self.C, self.B @ C], [B @ self.C, A]])
        if abs(la.eigvals(loop)).max() >= 1:
            return np.inf
        noise, command = np.vstack([self.B @ D, B]), np.hstack([D @ self.C, C])
        drive = noise @ self.V @ noise.T + la.block_diag(self.W, np.zeros(A.shape))
        X = la.solve_discrete_lyapunov(loop, drive)
        return np.vdot(self.Q, X[:n, :n]) + np.vdot(
            self.R, command @ X @ command.T + D @ self.V @ D.T
        )


def _symmetric(matrix):
    return (matrix + matrix.T) / 2
