"""Solve with the closed loop's s E − A + B F."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import Floats
from bandlq_model.linalg import factorise
from bandlq_model.plant.plant import Plant

FEW_ACTUATORS = 100


def resolvent(plant: Plant, F: sp.csr_array, shift: float) -> Callable[[Floats], Floats]:
    """b ↦ (s E − A + B F)⁻¹ b. Raises RuntimeError if that is singular.

    The rows of a few actuators are full and would fill the factors, so they enter by Woodbury's
    formula. That loses its digits if s is a pole of the open loop, which a probe detects.
    """
    open_loop = shift * plant.E - plant.A
    if plant.actuators <= FEW_ACTUATORS:
        with suppress(RuntimeError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            solve = factorise(open_loop)
            driven = solve(plant.B.toarray())
            driven = np.linalg.solve((np.eye(plant.actuators) + F @ driven).T, driven.T).T

            def closed(b: Floats) -> Floats:
                free = solve(b)
                return free - driven @ (F @ free)

            b = plant.E @ np.random.default_rng(0).standard_normal(plant.states)
            x = closed(b)
            if np.linalg.norm(open_loop @ x + plant.B @ (F @ x) - b) < 1e-9 * np.linalg.norm(b):
                return closed
    return factorise(open_loop + plant.B @ F)
