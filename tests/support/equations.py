"""Small Lyapunov equations, as the keyword arguments of `lyap`."""

import numpy as np
import scipy.sparse as sp

from bandlq import models
from tests.support.plants import square_plate


def damped_plate(side, wind=0.0):
    """Heat that is lost fast enough for Z to be local."""
    plant = square_plate(side, wind=wind, reaction=-3 * side**2)
    return {"A": plant.A, "W": plant.C.T @ plant.C, "E": plant.E}


def chain(n, symmetric):
    """Uneven links along a shuffled line. If not symmetric, some go one way only, in E too."""
    rng = np.random.default_rng(n)
    order = rng.permutation(n)

    def banded(diagonal, link):
        below = link * rng.uniform(0.5, 1, n - 1)
        above = below if symmetric else link * rng.uniform(-1, 1, n - 1) * (rng.random(n - 1) < 0.6)
        middle = diagonal * rng.uniform(1, 2, n)
        matrix = sp.diags_array([below, middle, above], offsets=[-1, 0, 1], format="csr")
        matrix.eliminate_zeros()
        return matrix[order][:, order]

    W = sp.diags_array(rng.uniform(1, 2, n) * (rng.random(n) < 0.5), format="csr")
    return {"A": banded(-2.2, 1.0), "W": W, "E": banded(1.0, 0.2)}


def vibrating(shape):
    plant = models.membrane(shape, size=np.add(shape, 1), damping=1.5)
    return {"A": plant.A, "W": plant.C.T @ plant.C, "E": plant.E}


def rectangle(side, height):
    """A normal matrix on a grid, with eigenvalues from −5 to −1 by ±`height`, corners included."""
    step = sp.eye_array(side, k=1) / (2 * np.cos(np.pi / (side + 1)))
    return sp.kronsum(2 * (step + step.T) - 3 * sp.eye_array(side), height * (step - step.T), "csr")
