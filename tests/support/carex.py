"""Hard Riccati equations as (A, B, W, R), most after the CAREX of Benner, Laub and Mehrmann."""

import numpy as np
import scipy.linalg as la


def _equation(A, B, W, R=1.0):
    A = np.array(A, float)
    B = np.array(B, float).reshape(len(A), -1)
    return A, B, np.array(W, float), np.array(R, float) if np.ndim(R) else R * np.eye(B.shape[1])


def nearly_unstabilisable(e):
    return _equation(np.diag([1, -2]), [e, 0], np.ones((2, 2)))


def nearly_singular_r(e):
    B, R = [[0.1, 0], [0.001, 0.01]], [[1 + e, 1], [1, 1]]
    return _equation(np.diag([-0.1, -0.02]), B, np.outer([10, 100], [10, 100]), R)


def strong_coupling(e):
    return _equation([[0, e], [0, 0]], [0, 1], np.eye(2))


def nearly_singular_hamiltonian(e):
    return _equation([[1 + e, 1], [1, 1 + e]], np.eye(2), e**2 * np.eye(2))


def badly_scaled(e):
    V = np.eye(3) - 2 / 3
    W = V @ np.diag([1 / e, 1, e]) @ V
    return _equation(V @ np.diag([e, 2 * e, 3 * e]) @ V, np.eye(3), (W + W.T) / 2, e)


def magnetic_tape(e):
    A = [
        [0, 0.4, 0, 0],
        [0, 0, 0.345, 0],
        [0, -0.524 / e, -0.465 / e, 0.262 / e],
        [0, 0, 0, -1 / e],
    ]
    return _equation(A, [0, 0, 0, 1 / e], np.diag([1, 0, 1, 0]))


def near_the_axis(e):
    return _equation(
        la.block_diag([[-e, 1], [-1, -e]], [[e, 1], [-1, e]]), np.ones(4), np.ones((4, 4))
    )


def integrator_chain(n, q=1.0, r=1.0):
    return _equation(np.eye(n, k=1), np.eye(n)[-1], q * np.diag(np.eye(n)[0]), r)


def butterworth_gain(n, q=1.0, r=1.0):
    """The chain's optimal gain, which puts its poles evenly on a half circle."""
    angles = np.arange(n) * np.pi / (2 * n)
    terms = np.cumprod(np.append(1, np.cos(angles[:-1]) / np.sin(angles[1:])))
    return (terms * (q / r) ** ((n - np.arange(n)) / (2 * n)))[None]


def vehicles(count):
    n = 2 * count - 1
    speeds = np.arange(n) % 2 == 0
    A = -np.diag(speeds * 1.0) + ~speeds[:, None] * (np.eye(n, k=-1) - np.eye(n, k=1))
    return _equation(A, np.eye(n)[:, speeds], 10 * np.diag(~speeds))


def unseen(pole, q=1.0):
    """Three modes in mixed coordinates, of which the cost misses the one at `pole`."""
    V = np.eye(3) - 2 / 3
    return _equation(V @ np.diag([pole, -1, 2]) @ V, V @ [1, 2, 3], q * V @ np.diag([0, 1, 1]) @ V)
