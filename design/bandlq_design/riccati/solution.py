"""What `lqr` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.stability import Stability
from bandlq_design.dense.problem import MOST_STATES
from bandlq_design.riccati.newton import NewtonStep
from bandlq_model.arrays import Floats
from bandlq_model.errors import InputError
from bandlq_model.plant.weights import Weights

FAINT_EDGE = 0.04
# A patch costs the sixth power of its width, and the gap that an edge leaves is half its square.
FAINT_PATCH_EDGE = 0.08


@dataclass(frozen=True, eq=False)
class LqrSolution:
    """A checked state gain and its Riccati solution, as `lqr` returns them.

    The matrices are in your own order of states. The method "low-rank" gives a solution with one
    more attribute, `factor`. That is a tall dense array with `Z = factor @ factor.T`.

    Attributes
    ----------
    F : scipy.sparse.csr_array
        The gain in `u = −F x`, with a row for each actuator and a column for each state.
    Z : scipy.sparse.csr_array
        The solution of the Riccati equation. From "low-rank" it is full, and is formed only when
        you ask for it. Above 8,000 states that raises `InputError`, so use `factor`. Patches
        with few actuators and sensors are solved once more when you ask for it.
    method : str
        The method that was used, so never "auto".
    hops : int or None
        The width of the pattern, which is the set of entries of Z that were computed. They join
        nodes at most this many elements apart. It is None if there was no such pattern.
    w : int or None
        The parameter of the paper's a priori pattern, if that was used instead.
    residual : float
        The relative residual of the Riccati equation. "galerkin" measures it on the pattern and
        "patches" on the patches. The other methods measure the whole equation.
    edge : float
        The order of the relative error in F. It is the share of F, by norm, that comes from the
        outer rim of the pattern. If a pattern that you chose loses too much of the cost, it is at
        least the error of the inputs along runs of the loop. Above 0.04, or 0.08 for "patches", the
        pattern is too narrow. It is 0 for the exact methods.
    gap : float or None
        An estimate of the cost of F over the optimal cost, minus one, before any cut by `per_row`.
        It is 0 for the exact methods. It is None for "cgls" and "gradient", and for a loop that
        rings for too long to be measured.
    steps : tuple
        Newton's iterates from the first guess on, for "galerkin", "cgls" and "gradient". Each has
        its relative `residual`, the `shift` σ by which A was moved to `A − σE`, and the number of
        `applications` of the Lyapunov operator that led to it.
    stability : object
        The check of the loop with F. It has the verdict `stable`, which is always True here, the
        `method` that reached it, and the `evidence` in words.
    notes : tuple of str
        Why "auto" passed over a method, and a remark if the gain is not local.
    weights : object
        The weights as sparse matrices, `weights.Q` and `weights.R`.

    Examples
    --------
    >>> import bandlq
    >>> plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    >>> solution = bandlq.lqr(plant, Q=8.0, method="low-rank")  # 8 − 2 Z − Z² = 0
    >>> solution.Z.toarray().round(6), (solution.factor @ solution.factor.T).round(6)
    (array([[2.]]), array([[2.]]))
    """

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
    gap: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class DeferredSolution(LqrSolution):
    """An `LqrSolution` whose Z is so much larger than F that it is found only when asked for."""

    find_Z: Callable[[], sp.csr_array] = field(kw_only=True)

    def __post_init__(self) -> None:
        del vars(self)["Z"]

    @cached_property  # type: ignore[misc]
    def Z(self) -> sp.csr_array:
        return self.find_Z()

    def __repr__(self) -> str:
        return f"LqrSolution(F={self.F!r}, method={self.method!r}, notes={self.notes})"


@dataclass(frozen=True, eq=False, repr=False)
class LowRankSolution(LqrSolution):
    """The `LqrSolution` of the method "low-rank", whose Z is formed only when it is asked for.

    Z is full, so asking for it above 8,000 states raises `InputError`. `help(bandlq.LqrSolution)`
    describes the other attributes.

    Attributes
    ----------
    factor : numpy.ndarray
        A dense array with a row for each state, such that `Z = factor @ factor.T`.
    """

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
