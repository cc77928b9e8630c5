"""Dense answers from SLICOT and scipy, which share no code with bandlq's solvers."""

import math

import control
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp


def array(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def explicit(plant):
    """E⁻¹A and E⁻¹B."""
    return (la.solve(array(plant.E), array(matrix)) for matrix in (plant.A, plant.B))


def weight_matrices(plant, Q, R):
    """Cᵀ Q C and R."""
    Q, R = (
        array(weight) if np.ndim(weight) == 2 else np.eye(size) * weight
        for weight, size in ((Q, plant.sensors), (R, plant.actuators))
    )
    W = plant.C.T @ Q @ plant.C
    return (W + W.T) / 2, R


def balanced(plant):
    """A and B of the explicit plant in the states x / scale, and that scale."""
    A, B = explicit(plant)
    A, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
    return A, B / scale[:, None], scale


def optimum(plant, Q=1.0, R=1.0):
    """The optimal gain, and X = Eᵀ Z E, whose trace is the optimal cost."""
    F, X, _ = control.lqr(*explicit(plant), *weight_matrices(plant, Q, R), method="slycot")
    return F, X


def rightmost_pole(plant, F):
    A, B = explicit(plant)
    return la.eigvals(A - B @ array(F)).real.max()


def cost(plant, F, Q=1.0, R=1.0):
    """The cost of u = −F x over the unit initial states, and infinity if it is unstable."""
    (A, B, scale), (W, R), F = balanced(plant), weight_matrices(plant, Q, R), array(F)
    weight = (W + F.T @ R @ F) * np.outer(scale, scale)
    X = la.solve_continuous_lyapunov((A - B @ (F * scale)).T, -weight)
    stable = la.eigvalsh(X)[0] > -1e-9 * np.trace(X) > -np.inf
    return X.diagonal() @ scale**-2 if stable else np.inf


def discretised(plant, period):
    """The exact x⁺ = Φ x + Γ u for a held input, by the matrix exponential."""
    A, B, scale = balanced(plant)
    n, m = B.shape
    step = la.expm(period * np.block([[A, B], [np.zeros((m, n + m))]]))
    return scale[:, None] * step[:n, :n] / scale, scale[:, None] * step[:n, n:]


def central_law(design, y):
    """The command for each row of y, computed in one place."""
    low, high = design.limits.low, design.limits.high
    u = design.u_ss - (y - design.y_ss) @ array(design.K).T
    if design.Ki is not None:
        integral = np.zeros(low.size)
        for k, rate in enumerate((y - design.y_ss) @ array(design.Ki).T):
            room_up = np.maximum(high - (u[k] + integral), 0)
            room_down = np.maximum(u[k] + integral - low, 0)
            integral += np.clip(-design.period * rate, -room_down, room_up)
            u[k] += integral
    return np.clip(u, low, high)


def relative_error(found, expected):
    return la.norm(array(found) - array(expected)) / la.norm(array(expected))


def lyapunov(A, W, E):
    """The Z with Eᵀ Z A + Aᵀ Z E + W = 0, by Bartels and Stewart."""
    inverse = la.inv(array(E))
    return la.solve_continuous_lyapunov((array(A) @ inverse).T, -inverse.T @ array(W) @ inverse)


def kronecker(A, E):
    """The matrix of vec(Z) ↦ vec(Eᵀ Z A + Aᵀ Z E)."""
    return np.kron(array(A).T, array(E).T) + np.kron(array(E).T, array(A).T)


def least_squares(A, W, E, pattern):
    """The Z on a pattern with the least residual, from the explicit Kronecker matrix."""
    Z, free = np.zeros(pattern.shape), array(pattern) != 0
    Z[free] = la.lstsq(kronecker(A, E)[:, free.ravel()], -array(W).ravel())[0]
    return Z


def riccati_residual(plant, Z, Q=1.0, R=1.0):
    (W, R), (A, B, E, Z) = weight_matrices(plant, Q, R), map(array, (plant.A, plant.B, plant.E, Z))
    return W + E.T @ Z @ A + A.T @ Z @ E - E.T @ Z @ B @ la.solve(R, B.T @ Z @ E)


def sampled_radius(design, gain=1.0, late=1.0):
    """With each command acting `late` periods after its sample."""
    plant, waiting = design.plant, math.ceil(late)
    (n, m), (A, B, C, D) = plant.B.shape, law_matrices(design)
    Phi, Gamma = discretised(plant, design.period)
    newer = discretised(plant, (waiting - late) * design.period)[1]
    size, queue = n + len(A) + waiting * m, waiting * m
    latest = gain * np.hstack([D @ plant.C, C, np.zeros((m, queue))])
    commands = np.vstack([latest, np.eye(queue, size, size - queue)])
    x = Phi @ np.eye(n, size) + (Gamma - newer) @ commands[-m:]
    if waiting:
        x += newer @ commands[-2 * m : -m]
    z = np.hstack([B @ plant.C, A, np.zeros((len(A), queue))])
    return abs(la.eigvals(np.vstack([x, z, commands[:-m]]))).max()


def law_matrices(design):
    law = design.controller()
    return [array(each) for each in (law.A, law.B, law.C, law.D)]
