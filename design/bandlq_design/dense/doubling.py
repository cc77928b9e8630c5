"""The quick way to solve a dense Riccati or Lyapunov equation."""

import math
from contextlib import suppress

import numpy as np

from bandlq_design.dense.precision import (
    symmetric_part,
)
from bandlq_model.arrays import Floats
from bandlq_model.errors import DesignError

UNSTABLE = "the loop is not stable"


def doubling(A: Floats, G: Floats | None, H: Floats) -> tuple[Floats | None, float]:
    """Solve Aᵀ X + X A − X G X + H = 0 by structure-preserving doubling (Chu, Fan and Lin, 2005).

    X is None if that fails. The number estimates how much a residual is magnified in X, from how
    long the iterates of A took to die and how far they grew first. Without G this is the Lyapunov
    equation, the method is Smith's, and a plainly unstable A raises DesignError.
    """
    n, identity, growth = len(A), np.eye(len(A)), 1.0
    poles = A if G is None else np.block([[A, G], [H, -A.T]])
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        # Near the geometric mean of the closed loop's poles, but not on an unstable pole of A.
        shift = 1.13 * np.exp(np.linalg.slogdet(poles)[1] / len(poles))
        inverse = np.linalg.inv(A - shift * identity)
        HA = H @ inverse
        if G is None:
            V = inverse
        else:
            V = np.linalg.inv(A - shift * identity + G @ HA.T)
            G = 2 * shift * V @ G @ inverse.T
        A, H = identity + 2 * shift * V, 2 * shift * V.T @ HA
        for doublings in range(50):
            if G is None:
                WA = A
            else:
                WA, WG = np.hsplit(np.linalg.solve(identity + G @ H, np.hstack([A, G])), 2)
                G = G + A @ WG @ A.T
            H, A = H + A.T @ H @ WA, A @ WA
            size = float(np.linalg.norm(A))
            if size < 1e-7:  # what is left of H goes with its square
                return symmetric_part(H), 2.0**doublings * growth
            if not size < 1e100:
                break
            if G is None and abs(A.trace()) > 2 * n and 2.0**doublings * growth < 1e10:
                raise DesignError(UNSTABLE)
            growth = max(growth, size**2 / n)
    return None, math.inf
