"""Is the continuous loop E x' = (A − B F) x stable?"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from bandlq_design.dense.problem import SMALL
from bandlq_design.kernels import threads_for
from bandlq_design.kernels.reorder import transposed
from bandlq_design.kernels.vectors import Multiplier
from bandlq_design.linalg.repeated_solve import LARGE
from bandlq_design.linalg.resolvent import Resolvents, feedback_diagonal
from bandlq_design.linalg.runs import DivergedError, UnsettledError, run
from bandlq_design.spectra.arnoldi import Map
from bandlq_design.spectra.arpack import (
    NEAR_THE_AXIS,
    largest_eigenvalue,
    outermost_eigenvalue,
    ringing_outside,
)
from bandlq_model.arrays import Floats
from bandlq_model.linalg import (
    factorise,
    is_positive_definite,
    is_symmetric,
    is_symmetric_positive_definite,
)
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.second_order import displacement_pairs, is_second_order

# A pole this near the axis, relative to the fastest, cannot be told from one on it.
_MARGIN = 1e-13
_QUICK_EIGENVALUES = 400  # states
_MOST_STEPS = 120
_EIGENVALUES_UP_TO = 3000  # states, where ARPACK cannot tell
_SIGHT = 30.0
_ESTIMATE = "(an estimate, by ARPACK)"
_RANDOMISED = "a randomised test of definiteness, wrong with probability under 1e-9"


@dataclass(frozen=True)
class Stability:
    """A verdict, the method that reached it, and the evidence in words.

    `method` is "energy", "runs", "eigenvalues" or "arpack". The last gives an estimate.
    """

    stable: bool
    method: str
    evidence: str


def check_stability(plant: Plant, F: sp.csr_array) -> Stability:
    """Check u = −F x by the cheapest method that settles it."""
    if plant.E_is_definite and _dissipates(plant, F):
        return Stability(True, "energy", f"the energy xᵀEx falls from every state ({_RANDOMISED})")
    if plant.states > _QUICK_EIGENVALUES and (verdict := _by_runs(plant, F)):
        return verdict
    if plant.states > SMALL:
        if plant.E_is_definite and _is_damped_structure(plant, F):
            evidence = f"its mass, stiffness and damping are positive definite ({_RANDOMISED})"
            return Stability(True, "energy", evidence)
        if verdict := _by_arpack(plant, F):
            return verdict
        if plant.states > _EIGENVALUES_UP_TO:
            evidence = "ARPACK could not separate its poles from the imaginary axis"
            return Stability(False, "arpack", evidence)
    poles = la.eigvals(factorise(plant.E)((plant.A - plant.B @ F).toarray()))
    rightmost = poles.real.max()
    return Stability(
        bool(rightmost < -_MARGIN * abs(poles).max()),
        "eigenvalues",
        f"its rightmost pole has real part {rightmost:.3g}/s (all eigenvalues computed)",
    )


def _dissipates(plant: Plant, F: sp.csr_array) -> bool:
    """Whether the symmetric part of A − B F is negative definite."""
    damping = -(plant.A + plant.A.T)
    own, drive, sense = map(Multiplier, (damping, plant.B, plant.B.T))

    def apply(x: Floats) -> Floats:
        return own(x) + drive(gain(x)) + back(sense(x))

    with threads_for(plant.states):
        gain, back = Multiplier(F), Multiplier(transposed(F))
        return is_positive_definite(apply, damping.diagonal() + 2 * feedback_diagonal(plant, F))


def _by_runs(plant: Plant, F: sp.csr_array) -> Stability | None:
    """Do four Gaussian runs end so small that they cannot hold a mode that never shrinks?"""
    if is_second_order(plant):
        return None
    large = plant.states > LARGE
    if large and not F.nnz and plant.E_is_definite and is_symmetric(plant.A):
        return Stability(False, "energy", "its energy does not always fall")
    starts = np.random.default_rng(0).standard_normal((plant.states, 4))
    least = 100 * _MARGIN * abs(plant.A).max() / abs(plant.E).max()
    most = 3 * _MOST_STEPS if plant.states > SMALL else _MOST_STEPS
    try:
        with threads_for(plant.states):
            steps = run(Resolvents(plant, F, 1e-6), starts, 1e-4 / starts.size, most)
            if all(step.shift > least for step in steps):
                evidence = "runs from random states die out (wrong with probability about 1e-9)"
                return Stability(True, "runs", evidence)
    except UnsettledError as error:
        if large and isinstance(error, DivergedError):
            return Stability(False, "runs", "runs from random states grow without bound")
    return None


def _is_damped_structure(plant: Plant, F: sp.csr_array) -> bool:
    """Whether the loop is M q'' + D q' + K q = 0, with K and the symmetric part of D definite."""
    q, v = displacement_pairs(plant.E, plant.A)
    if not 2 * q.size == np.union1d(q, v).size == plant.states or plant.B[q].nnz:
        return False
    forces, speed = plant.B[v] @ F - plant.A[v], plant.A[q].data / plant.E[q].data
    K, D = sp.csr_array(forces[:, q] @ sp.diags_array(speed)), forces[:, v]
    return is_symmetric_positive_definite(K) and is_symmetric_positive_definite(D + D.T)


def _by_arpack(plant: Plant, F: sp.csr_array) -> Stability | None:
    """The Cayley transform (s + λ) / (s − λ) leaves the unit circle just where λ is unstable."""
    E, n = plant.E, plant.states

    def of_resolvent(shift: float, scale: float, less: float) -> Map | None:
        try:
            solve = Resolvents(plant, F, 0.0).exact(shift)
        except RuntimeError:  # singular: a pole at zero, or at the shift
            return None
        return lambda x: scale * solve(E @ x, False) - less * x

    solve_E = factorise(E)
    fastest = largest_eigenvalue(lambda x: solve_E(plant.A @ x - plant.B @ (F @ x)), n, 0.1)
    inverse = of_resolvent(0, -1, 0)
    inverse_slowest = largest_eigenvalue(inverse, n, 1e-4) if inverse else None
    del inverse  # its factors are large
    if not (fastest and inverse_slowest and abs(fastest * inverse_slowest) < 1 / _MARGIN):
        return None
    # One transform sees ringing within a factor _SIGHT of its shift, so a wide range needs more.
    middle, spread = abs(fastest / inverse_slowest) ** 0.5, abs(fastest * inverse_slowest) ** 0.5
    more = max(math.ceil(math.log(spread / _SIGHT, _SIGHT**2)), 0)
    last_angle, step = np.pi - NEAR_THE_AXIS, (spread / _SIGHT) ** (1 / more) if more else 1.0
    for shift in (middle * step**k for k in sorted(range(-more, more + 1), key=abs)):
        if not (cayley := of_resolvent(shift, 2 * shift, 1)):
            return None
        if shift == middle:
            outermost = outermost_eigenvalue(cayley, n, 1e-8, last_angle)
        else:
            outermost = ringing_outside(cayley, n, last_angle)
        if outermost is None:
            return None
        if abs(outermost) >= 1 - 1e-8:
            pole = shift * (outermost - 1) / (outermost + 1)
            return Stability(False, "arpack", f"a pole has real part {pole.real:.3g}/s {_ESTIMATE}")
    nearest = f"the one nearest zero has real part {(1 / inverse_slowest).real:.3g}/s"
    return Stability(True, "arpack", f"no pole lies right of the axis, and {nearest} {_ESTIMATE}")
