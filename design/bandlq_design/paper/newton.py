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
from bandlq_design.paper.coordinates import reordered_problem
from bandlq_design.paper.methods import solve_reduced
from bandlq_design.paper.reduced import ReducedProblem
from bandlq_design.progress import Progress, silent
from bandlq_design.sparsity.masks import identity, within_memory
from bandlq_design.sparsity.scaling import ScaledProblem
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
    """Where the paper's Algorithm 1 ended, as `inexact_newton` returns it.

    Use the gain only if `failure` is None. The matrices are in your own order of states.

    Attributes
    ----------
    F : scipy.sparse.csr_array
        The last gain, for `u = −F x`.
    Z : scipy.sparse.csr_array
        The last iterate of the Riccati solution.
    residuals : tuple of float
        The paper's v_k from k = 0: the Frobenius norm of the Riccati residual of each iterate.
    iterations : tuple of int
        The iterations of the Lyapunov solve that led to each iterate. The first is 0.
    weight : float
        The norm of `Cᵀ Q C`, which is the residual of Z = 0. Divide by it for relative residuals.
    edge : float
        The share of F, by norm, that comes from the outer rim of the pattern of Z. If it is large,
        the pattern is too narrow, so raise `w`.
    converged : bool
        Whether Z solves its own next Newton step, to ten times `tolerance`.
    stability : object
        The check of the loop with F. It has the verdict `stable`, the `method` that reached it, and
        the `evidence` in words.
    failure : str or None
        What is wrong with the gain, or None if it converged and stabilises the plant.

    Examples
    --------
    One step from Z = 10 towards the root of `9 − Z² = 0` is not enough:

    >>> import bandlq
    >>> plant = bandlq.Plant(A=[[0.0]], B=[[1.0]], C=[[1.0]])
    >>> run = bandlq.paper.inexact_newton(plant, Q=9.0, newton_steps=1, check=False)
    >>> run.Z.toarray().round(4), run.converged, run.failure[:29]
    (array([[5.45]]), False, 'Algorithm 1 had not converged')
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
    """Solve the Riccati equation of `bandlq.lqr` by the paper's Algorithm 1.

    Each Newton step takes `F = R⁻¹ Bᵀ Z E` from the last Z, and finds the next Z from

        Eᵀ Z Ā + Āᵀ Z E + Cᵀ Q C + Fᵀ R F = 0,    Ā = A − B F

    by least squares on a *pattern*, which is the set of entries that Z may have. The run has
    converged when Z solves its own next step to ten times `tolerance`. It gives up after four steps
    without progress. The residual is weighed in your units, so rescaling the states changes the
    gain.

    Parameters
    ----------
    plant : Plant
        The plant `E x' = A x + B u`, `y = C x`.
    Q : float, vector or matrix, default 1
        The weight of the outputs y, not of the states: one value, one for each sensor (the
        diagonal), or a symmetric positive semidefinite matrix. It must not be zero.
    R : float, vector or matrix, default 1
        The weight of the inputs u: one value, one for each actuator (the diagonal), or a symmetric
        positive definite matrix.
    method : {"cgls", "gradient"}, default "cgls"
        The solver of each step: the paper's Method 1 (conjugate gradients for least squares) or
        Method 2 (gradient projection).
    hops : int, optional
        In place of `w`, the pattern is all pairs of nodes at most this many hops apart. One hop
        joins two nodes that E or A couples.
    w : int, optional
        The pattern is that of `a_priori_pattern` for this w, by default 1.
    check : bool, default True
        Whether to raise an error for a gain that has not converged or does not stabilise. With
        False the run is returned, with that message in its `failure`.
    progress : callable, optional
        A function that is called with one message at each stage, such as `print`.
    **options
        The parameters of the iteration. One that the method would ignore is an error.

        - `Z0` is the first guess of Z: a multiple of the identity, a diagonal, or a symmetric
          matrix. The default is 10. On a second-order plant a number multiplies four identity
          blocks, and the default is 1.
        - `newton_steps` is the most Newton steps, by default 50.
        - `pattern_steps` is how many of the first steps (by default 1) compute the pattern of `w`
          anew. The pattern then stays as it is.
        - `tolerance` ends a Lyapunov solve, once the gradient of its squared residual has fallen to
          this share of its value at Z = 0. The default is 1e-7 for "cgls" and 1e-5 for "gradient".
        - `iterations` is the most iterations in a Lyapunov solve, by default 4000.
        - `preconditioner` changes the speed, not the answer. It is "none", "diagonal", "kronecker"
          or "auto". The last takes "kronecker", or "diagonal" if A has zeros on its diagonal. The
          default is "auto" for "cgls" and "none" for "gradient".
        - `p` and `q`, for "gradient" only, shape its first guess. They are the order of the Faber
          series and the quadrature's nodes on each side, by default 20 and 40.
        - `k1` and `k2`, for "gradient" only, are the matrix powers in the patterns of the sparse
          inverse of E and of the sparse exponential, by default 3 and 1.
        - `delta`, `zeta` and `sigma`, for "gradient" only, are the Armijo rule's longest step, its
          shrinking factor and its least share of descent. The defaults are 10⁶ times the best first
          step, 0.5 and 0.25. The paper gives no values.

    Returns
    -------
    NewtonRun
        The gain `F`, the solution `Z`, and the residual after each step.

    Raises
    ------
    InputError
        If an argument is wrong, or B or C is zero.
    DesignError
        If a step breaks down. With `check`, also if the gain has not converged or does not
        stabilise the plant.

    Notes
    -----
    The default `Z0` ignores the scale of E, so its gain may not stabilise an unstable plant. Scale
    it, as in `Z0=5 / plant.E.diagonal()`. If "gradient" runs out of iterations, as on graded meshes
    and second-order plants, set `preconditioner="auto"`.

    Examples
    --------
    For `x' = u` the equation is `9 − Z² = 0`, and the first guess Z = 10 misses it by 91:

    >>> import bandlq
    >>> run = bandlq.paper.inexact_newton(bandlq.Plant(A=[[0.0]], B=[[1.0]], C=[[1.0]]), Q=9.0)
    >>> run.F.toarray().round(4), round(run.residuals[0], 6)
    (array([[3.]]), 91.0)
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
        problem = reordered_problem(plant, weights)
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
