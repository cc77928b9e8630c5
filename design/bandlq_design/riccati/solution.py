"""What `lqr` returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.stability import Stability
from bandlq_design.linalg.dense import MOST_STATES
from bandlq_design.riccati.newton import NewtonStep
from bandlq_model.arrays import Floats
from bandlq_model.errors import InputError
from bandlq_model.plant.weights import Weights

FAINT_EDGE = 0.04
# A patch costs the sixth power of its width, and the gap that an edge leaves is half its square.
FAINT_PATCH_EDGE = 0.08


@dataclass(frozen=True, eq=False)
class LqrSolution:
    """A checked gain u = −F x and its Riccati solution Z, in the user's order of states."""

    F: sp.csr_array
    Z: sp.csr_array
    method: str  # the one that was used, so never "auto"
    hops: int | None
    residual: float  # of the Riccati equation, relative; on the pattern or the patches, if any
    edge: float  # the share of F from the pattern's edge; above FAINT_EDGE it is too narrow
    steps: tuple[NewtonStep, ...]
    stability: Stability
    w: int | None = None
    notes: tuple[str, ...] = ()  # why "auto" chose the method, and what else a user should know
    weights: Weights | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class LowRankSolution(LqrSolution):
    """Z = factor · factorᵀ is full, so it is formed only when it is asked for."""

    factor: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def __post_init__(self) -> None:
        del vars(self)["Z"]

    @cached_property  # type: ignore[misc]
    def Z(self) -> sp.csr_array:
        if len(self.factor) > MOST_STATES:
            raise InputError(f"Z is full, and too large above {MOST_STATES} states. Use .factor.")
        return sp.csr_array(self.factor @ self.factor.T)

    def __repr__(self) -> str:
        return f"LowRankSolution(F={self.F!r}, rank={self.factor.shape[1]}, notes={self.notes})"
