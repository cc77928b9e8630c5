"""What a steady state is asked to do, in natural coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import Floats

# Without limits and load: (changes of `wanted`, pulls on the inputs) ↦ (x, u), each in columns. A
# pull g takes gᵀu off half the cost.
Slope = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Rest:
    """Inputs, the readings at which they hold the plant, and the solver's own unknowns."""

    u: Floats
    y: Floats
    unknowns: Floats
    rho: float


@dataclass(frozen=True, eq=False)
class Goal:
    """Minimise ‖C x − wanted‖²_Q + ρ ‖u‖²_R subject to A x + B u + load = 0 and low ≤ u ≤ high."""

    A: sp.csr_array
    B: sp.csr_array
    C: sp.csr_array
    Q: sp.csr_array
    R: sp.csr_array
    load: Floats
    wanted: Floats
    low: Floats
    high: Floats

    @cached_property
    def worth(self) -> Floats:
        """The root of each sensor's own weight."""
        return np.asarray(np.sqrt(self.Q.diagonal()))

    @property
    def weighted_sensors(self) -> int:
        return int(np.count_nonzero(self.worth))

    def length(self, y: Floats) -> float:
        """‖y‖_Q."""
        return float(np.sqrt(max(y @ (self.Q @ y), 0)))

    def effort(self, u: Floats) -> float:
        """‖u‖²_R."""
        return float(u @ (self.R @ u))
