"""The experiments that the paper runs on a single mesh."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import bandlq
from bandlq import models, paper
from tests.support import oracle
from tests.support.oracle import array, relative_error

WIDTHS = (0, 1, 2, 3)
NODES = (2, 5, 10, 20, 30, 40, 60)  # the values of q
_GRADING = 45  # largest over smallest, which about gives the condition of E in the paper


@dataclass(frozen=True)
class Study:
    plant: bandlq.Plant
    first_Z: np.ndarray  # the exact solution of the first step's Lyapunov equation
    Z: np.ndarray
    F: np.ndarray
    method_1: dict[int, bandlq.LyapunovSolution]  # of the first equation, by w
    method_2: dict[int, bandlq.LyapunovSolution]
    runs: dict[int, paper.NewtonRun]  # Algorithm 1 with Method 1, by w
    gains: dict[str, np.ndarray]
    gaps: dict[str, float]
    times: np.ndarray
    outputs: dict[str, np.ndarray]  # y − y_d of each gain's loop, a row for each time
    inverse: paper.ApproximateInverse
    exponential_fill: float
    guess_fill: float
    guess_errors: dict[int, list[float]]  # by k₂, one for each of NODES
    conditions: dict[str, list[float]]  # on the coarsest mesh
    graded: dict[str, tuple[float, int]]  # error and iterations, by method and preconditioner


def fill(matrix: sp.sparray) -> float:
    return matrix.nnz / np.prod(matrix.shape)


def study(refinements: int) -> Study:
    plant, coarsest = models.bracket(refinements), models.bracket(0)
    first, (F, X) = vars(paper.step_equation(plant)), oracle.optimum(plant)
    first_Z, inverse = oracle.lyapunov(**first), la.inv(array(plant.E))
    runs = {w: paper.inexact_newton(plant, w=w, preconditioner="none") for w in WIDTHS}
    gains = {
        "Exact": F,
        "Method 1, w = 0": array(runs[0].F),
        "Method 1, w = 1": array(runs[1].F),
        "Method 2, w = 1": array(bandlq.lqr(plant, method="gradient", w=1).F),
        "Default": array(bandlq.lqr(plant).F),
        "No control": 0 * F,
    }
    times = np.linspace(0, 2 / -oracle.rightmost_pole(plant, 0 * F), 101)
    guesses = {
        k2: [paper.quadrature_guess(**first, p=30, q=q, k2=k2) for q in NODES] for k2 in (1, 3)
    }
    return Study(
        plant=plant,
        first_Z=first_Z,
        Z=inverse.T @ X @ inverse,
        F=F,
        method_1={w: bandlq.lyap(**first, method="cgls", w=w) for w in WIDTHS},
        method_2={w: bandlq.lyap(**first, method="gradient", w=w, p=30) for w in WIDTHS[:3]},
        runs=runs,
        gains=gains,
        gaps={name: oracle.cost(plant, gain) / np.trace(X) - 1 for name, gain in gains.items()},
        times=times,
        outputs={name: _tracking_errors(plant, gain, times) for name, gain in gains.items()},
        inverse=paper.approximate_inverse(plant.E),
        exponential_fill=fill(paper.faber_exponential(first["A"].T, 1e-4, plant.E.T).matrix),
        guess_fill=fill(guesses[1][0]),
        guess_errors={k2: [relative_error(X, first_Z) for X in guesses[k2]] for k2 in guesses},
        conditions={"even": _conditions(coarsest), "graded": _conditions(_graded(coarsest))},
        graded=_on_graded_masses(plant),
    )


def _tracking_errors(plant: bandlq.Plant, gain: np.ndarray, times: np.ndarray) -> np.ndarray:
    """From rest towards the steady state that is nearest to 1 at every sensor."""
    A, B = oracle.explicit(plant)
    step, x = la.expm(times[1] * (A - B @ gain)), [-bandlq.steady_state(plant, 1.0).x]
    for _ in times[1:]:
        x.append(step @ x[-1])
    return np.array(x) @ plant.C.T


def _graded(plant: bandlq.Plant) -> bandlq.Plant:
    """The masses of a mesh whose elements shrink towards one end. In 2D the stiffness stays."""
    x = plant.mesh.points[:, 0]
    root = sp.diags_array(_GRADING ** (-x / x.max() / 2))
    return bandlq.Plant(plant.A, plant.B, plant.C, root @ plant.E @ root)


def _conditions(plant: bandlq.Plant) -> list[float]:
    """Of E, Ā and M with Z = I, as in the paper's Section 3."""
    A, _, E = vars(paper.step_equation(plant, Z0=1)).values()
    M = sla.aslinearoperator(sp.kron(A.T, E.T, "csr") + sp.kron(E.T, A.T, "csr"))
    search = {"v0": np.random.default_rng(0).standard_normal(M.shape[0]), "tol": 1e-2, "ncv": 40}
    (most,), (least,) = (sla.eigsh(M.T @ M, 1, which=end, **search)[0] for end in ("LA", "SA"))
    return [np.linalg.cond(array(E)), np.linalg.cond(array(A)), (most / least) ** 0.5]


def _on_graded_masses(plant: bandlq.Plant) -> dict[str, tuple[float, int]]:
    first, results = vars(paper.step_equation(_graded(plant))), {}
    exact = oracle.lyapunov(**first)
    for name, method in (("Method 1", "cgls"), ("Method 2", "gradient")):
        for kind in ("none", "diagonal", "kronecker"):
            with warnings.catch_warnings(action="ignore", category=bandlq.ConvergenceWarning):
                found = bandlq.lyap(**first, method=method, preconditioner=kind, tolerance=1e-5)
            results[f"{name}, {kind}"] = relative_error(found.Z, exact), found.iterations
    return results
