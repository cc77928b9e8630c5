"""Algorithm 1: the inexact Newton method as printed, with Method 1 or 2 inside."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_design.checks.stability import Stability, check_stability
from bandlq_design.kernels import announcing_compilation, threads_for
from bandlq_design.paper.a_priori import chosen_pattern
from bandlq_design.paper.closed_loop import ClosedLoop
from bandlq_design.paper.methods import solve_reduced
from bandlq_design.paper.reduced import ReducedProblem
from bandlq_design.progress import Progress, silent
from bandlq_design.sparsity.masks import identity, within_memory
from bandlq_design.sparsity.scaling import ScaledProblem, scaled_problem
from bandlq_model.arrays import Floats, MatrixLike, as_matrix
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.plant import Plant, require_loop, require_plant
from bandlq_model.plant.second_order import displacements
from bandlq_model.plant.weights import Weights, as_symmetric, as_weights
from bandlq_model.problem.solver_settings import (
    PAPERS_METHODS,
    NewtonOptions,
    Settings,
    as_settings,
)
from bandlq_model.wording import count

_SETTLED = 10  # times the inner tolerance, which a step only just reaches
_PATIENCE = 4  # steps without progress
_DIVERGED = 1e40  # times ‖Cᵀ Q C‖


@dataclass(frozen=True, eq=False)
class NewtonRun:
    """Where Algorithm 1 ended, in the user's order of states.

    `residuals` holds the paper's v_k = ‖𝒟[Z_k]‖ from k = 0, and `iterations` the inner ones that
    led to each. `converged` means that Z is the minimum of its own next step. Use the gain only if
    `failure` is None.
    """

    F: sp.csr_array
    Z: sp.csr_array
    residuals: tuple[float, ...]
    iterations: tuple[int, ...]
    weight: float  # ‖Cᵀ Q C‖, the residual of Z = 0
    edge: float  # the share of F from the pattern's edge
    converged: bool
    stability: Stability

    @property
    def failure(self) -> str | None:
        """What is wrong with the gain, in words."""
        steps = len(self.residuals) - 1
        ended = (
            f"after {count(steps, 'step')}, at a residual of "
            f"{self.residuals[-1] / self.weight:.2g} of ‖CᵀQC‖"
        )
        if not self.stability.stable:
            return (
                f"Algorithm 1 ended {ended}, on a gain that does not stabilise the plant: "
                f"{self.stability.evidence}. Give a Z0 whose gain does, widen the pattern, or use "
                'method "auto".'
            )
        if not self.converged:
            return (
                f"Algorithm 1 had not converged {ended}. Raise newton_steps or iterations, choose "
                'a preconditioner, widen the pattern, or use method "auto".'
            )
        return None


def inexact_newton(
    plant: Plant,
    Q: MatrixLike = 1.0,
    R: MatrixLike = 1.0,
    method: str = "cgls",
    hops: int | None = None,
    w: int | None = None,
    *,
    check: bool = True,
    progress: Progress = silent,
    **options: Unpack[NewtonOptions],
) -> NewtonRun:
    """Algorithm 1: solve Eᵀ Z_k Ā + Āᵀ Z_k E = −Cᵀ Q C − Fᵀ R F with the F of Z_{k−1}.

    `method` is "cgls" or "gradient". The a priori pattern is computed in each of the first
    `pattern_steps` steps, and then kept. Raises DesignError unless the gain converged and
    stabilises. With `check=False` it returns the run all the same, to be studied.

    >>> run = inexact_newton(Plant(A=[[0.0]], B=[[1.0]], C=[[1.0]]), Q=9.0)
    >>> round(float(run.F[0, 0]), 4), run.residuals[0]
    (3.0, 91.0)
    """
    require_plant(plant)
    weights, settings = as_weights(plant, Q, R), as_settings(method, hops, w, options, riccati=True)
    if method not in PAPERS_METHODS:
        raise InputError(f'Algorithm 1 takes method "cgls" or "gradient", not "{method}".')
    require_loop(plant, weights.Q)
    run = run_newton(plant, weights, settings, progress)
    if check and run.failure:
        raise DesignError(run.failure)
    return run


def first_guess(plant: Plant, Z0: MatrixLike | None) -> sp.csr_array:
    """10 I, or four identity blocks for a second-order plant. A number replaces the 10 or the 1."""
    if Z0 is not None and as_matrix(Z0, "Z0").shape != (1, 1):
        return as_symmetric(Z0, plant.states, "Z0", "state")
    half = displacements(plant)
    shape = sp.kron(np.ones((2, 2)), identity(half), "csr") if half else identity(plant.states)
    scale = (1.0 if half else 10.0) if Z0 is None else as_matrix(Z0, "Z0")[0, 0]
    return as_matrix(scale * shape, "Z0")


def run_newton(plant: Plant, weights: Weights, settings: Settings, progress: Progress) -> NewtonRun:
    Z0 = first_guess(plant, settings.Z0)
    advice = "Choose a narrower pattern, or lower pattern_steps, k1 or k2."
    with threads_for(plant.states), announcing_compilation(progress), within_memory(advice):
        # Z₀ and the norm that the steps minimise both depend on the units, so those stay.
        problem = scaled_problem(plant, weights, keep_units=True)
        try:
            newton = _Iteration(problem, problem.states.entered(Z0), settings)
            converged = newton.run(progress)
        except DesignError as error:
            raise DesignError(f"Algorithm 1 broke down: in a step's loop, {error}.") from None
        pattern, z, loop = newton.reduced.pattern, newton.z, newton.loop
        Z = pattern.unpack(z)
        Ft, outer = loop.gain(Z), loop.gain(pattern.unpack(pattern.on_edge(z)))
        F, size = problem.users_gain(Ft), np.linalg.norm(Ft.data)
        return NewtonRun(
            F=F,
            Z=problem.states.restored(Z),
            residuals=tuple(newton.residuals),
            iterations=tuple(newton.iterations),
            weight=newton.weight,
            edge=float(np.linalg.norm(outer.data) / size) if size else 0.0,
            converged=converged,
            stability=check_stability(plant, F),
        )


class _Iteration:
    """`z` is the latest iterate, and `reduced` the problem of the step from it."""

    def __init__(self, problem: ScaledProblem, Z0: sp.csr_array, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self.weight = float(sla.norm(problem.C.T @ problem.QC))
        self.loop = ClosedLoop(problem, Z0)
        equation = self.loop.equation(Z0)
        self.residuals, self.iterations = [equation.residual(Z0)], [0]
        if not self.residuals[0] < _DIVERGED * self.weight:
            raise InputError("Z0 is too large for the units of this plant.")
        self.reduced = ReducedProblem(equation, chosen_pattern(equation, problem.graph, settings))
        self.z: Floats = np.zeros(self.reduced.pattern.size)

    def run(self, progress: Progress) -> bool:
        """Step until Z is the minimum of its own next step, and say whether that happened."""
        settings = self._settings
        best, idle = np.full(2, np.inf), 0
        for step in range(1, settings.newton_steps + 1):
            progress(f"Newton step {step}, from a residual of {self.residuals[-1]:.1e}")
            if 1 < step <= settings.pattern_steps:
                self._widen()
            stationarity = self._step(step)
            if stationarity <= _SETTLED * settings.tolerance:
                return True
            measures = np.array([self.residuals[-1], stationarity])
            idle = 0 if (measures < 0.9 * best).any() else idle + 1
            best = np.minimum(best, measures)
            if idle >= _PATIENCE or not self.residuals[-1] < _DIVERGED * self.weight:
                break
        return False

    def _step(self, step: int) -> float:
        settings = self._settings
        # CGLS reaches the same minimum from anywhere. Method 2 prescribes its own start.
        found = solve_reduced(self.reduced, settings, self.z if settings.method == "cgls" else None)
        pattern, image = self.reduced.pattern, self.reduced.image
        del self.reduced  # it is as large as the next one
        new_pattern = step <= settings.pattern_steps
        if new_pattern:
            self.loop = ClosedLoop(self._problem, pattern.mask)
        self.z, equation = found.z, self.loop.equation(pattern.unpack(found.z))
        self.reduced = ReducedProblem(equation, pattern, None if new_pattern else image)
        residual = self.reduced.residual(self.z)
        self.residuals.append(self.reduced.image.norm(residual))
        self.iterations.append(found.iterations)
        return self.reduced.stationarity(self.reduced.adjoint(residual))

    def _widen(self) -> None:
        equation, Z = self.reduced.equation, self.reduced.pattern.unpack(self.z)
        pattern = chosen_pattern(equation, self._problem.graph, self._settings)
        self.reduced, self.z = ReducedProblem(equation, pattern), pattern.project(Z)
