"""Solve the Riccati equation on a given pattern, and judge whether it was wide enough."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.progress import Progress
from bandlq_design.riccati.first_guess import FirstGuess
from bandlq_design.riccati.newton import Iterate, NewtonStalledError, NewtonStep, newton
from bandlq_design.riccati.operator import RiccatiOperator

TOLERANCE = 1e-3
_FINEST_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class PatternSolution:
    """Z and Fᵀ in scaled coordinates.

    `edge` is the share of F, by norm, that comes from the edge of the pattern. It is close
    to the relative error that the pattern causes in F.
    """

    Z: sp.csr_array
    Ft: sp.csr_array
    residual: float
    edge: float
    steps: tuple[NewtonStep, ...]


def solve_on_pattern(
    operator: RiccatiOperator, name: str, guess: FirstGuess, progress: Progress
) -> PatternSolution:
    """Solve for the entries of Z on the operator's pattern, which progress calls by `name`."""
    pattern = operator.pattern
    steps: list[NewtonStep] = []

    def on_step(step: NewtonStep) -> None:
        progress(f"Newton step {len(steps)} on {name}, residual {step.residual:.1e}")
        steps.append(step)

    iterate = newton(
        operator, pattern.scaled_identity(guess.gain), guess.shifts, TOLERANCE, on_step
    )
    edge = _edge(operator, iterate)
    # Where the pattern would allow more digits, Newton's tolerance must not be what limits them.
    finer = max(edge / 20, _FINEST_TOLERANCE)
    if finer < iterate.residual:
        with suppress(NewtonStalledError):  # rounding has set in, and TOLERANCE was met
            steps.pop()  # the iterate is about to be reported again
            iterate = newton(operator, iterate.z, [], finer, on_step)
    Z = pattern.unpack(iterate.z)
    return PatternSolution(Z, iterate.Ft, iterate.residual, edge, tuple(steps))


def _edge(operator: RiccatiOperator, iterate: Iterate) -> float:
    pattern, problem = operator.pattern, operator.problem
    outer = operator.gain(pattern.on_edge(iterate.z))
    size = np.linalg.norm(iterate.Ft.data)
    # F is zero where no actuator has a sensor within reach.
    edge = float(np.linalg.norm(outer.data) / size) if size else float(pattern.mask.data.any())
    if np.diff(problem.QC.indptr).max() > 1:
        # A sensor that spans distant nodes puts weight where the pattern cannot see it.
        gram = problem.QC @ problem.C.T
        inside = np.sum(pattern.unpack(operator.W).data ** 2) / gram.multiply(gram.T).sum()
        edge = max(edge, max(1 - inside - 1e-12, 0) ** 0.5)
    return edge
