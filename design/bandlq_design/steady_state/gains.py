"""The open loop's steady response G = −C A⁻¹ B, and how large it is in a typical direction."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_design.steady_state.goal import Goal
from bandlq_model.arrays import Floats
from bandlq_model.linalg import factorise

Solve = Callable[[Floats], Floats]

_COLUMNS_AT_ONCE = 16
_ROUNDING = 1e-13  # of the largest gain
_FAINT = 0.02  # of the median gain
_LEAK = 1e-7  # of the fastest rate


@dataclass(frozen=True)
class Gains:
    """Of the singular values of G, from inputs weighted by R to readings weighted by Q."""

    median: float
    some_faint: bool


def state_solver(A: sp.csr_array) -> Solve | None:
    """b ↦ A⁻¹ b, unless a part of the plant floats."""
    with suppress(RuntimeError), np.errstate(all="ignore"):
        solve = _factors(A)
        probe = abs(A) @ np.random.default_rng(0).standard_normal(A.shape[0])
        state = solve(probe)
        rounding = np.finfo(float).eps * (abs(A) @ abs(state))
        if la.norm(rounding, check_finite=False) < 1e-4 * la.norm(probe):
            return solve
    return None


def response(goal: Goal, solve: Solve) -> Floats:
    B, firsts = goal.B.tocsc(), range(0, goal.B.shape[1], _COLUMNS_AT_ONCE)
    return -np.hstack([goal.C @ solve(B[:, at : at + _COLUMNS_AT_ONCE].toarray()) for at in firsts])


def gains_of(goal: Goal, G: Floats) -> Gains:
    return _summary(_singular_values(goal, G))


def finite_gains(goal: Goal) -> Gains:
    """The gains without those of floating modes, which a faint leak makes finite but not steady."""
    if solve := state_solver(goal.A):
        return gains_of(goal, response(goal, solve))
    leak = _LEAK * abs(goal.A).max() * sp.eye_array(goal.A.shape[0])
    with suppress(RuntimeError):
        tight, leaky = (
            _singular_values(goal, response(goal, _factors(goal.A - factor * leak)))
            for factor in (1, 10)
        )
        return _summary(tight[tight < 2 * leaky])
    return _summary(np.zeros(0))


def _factors(A: sp.csr_array) -> Solve:
    # A structure's diagonal has zeros, which defeat a symmetric order of elimination.
    return factorise(A) if A.diagonal().all() else sla.splu(A.tocsc(), relax=1).solve


def _singular_values(goal: Goal, G: Floats) -> Floats:
    G = goal.worth[:, None] * G / np.sqrt(goal.R.diagonal())
    G = G[G.any(axis=1)][:, G.any(axis=0)]
    return np.asarray(la.svdvals(G)) if G.size else np.zeros(0)


def _summary(values: Floats) -> Gains:
    real = values[values > _ROUNDING * values.max(initial=0)]
    if not real.size:
        return Gains(1.0, False)
    median = float(np.exp(np.median(np.log(real))))
    return Gains(median, bool(values.min() < _FAINT * median))
