"""The checked LQ gain, by the method that the user or the plant calls for."""

from collections.abc import Callable
from typing import Unpack

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.hidden_modes import naming_hidden_modes
from bandlq_design.linalg.dense import SMALL
from bandlq_design.linalg.parallel import Client, connected
from bandlq_design.progress import Progress, silent
from bandlq_design.riccati import methods
from bandlq_design.riccati.methods import NoBandError, Request
from bandlq_design.riccati.solution import LqrSolution
from bandlq_model.arrays import MatrixLike, as_count
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.plant import Plant, require_loop, require_plant
from bandlq_model.plant.weights import as_weights
from bandlq_model.problem.solver_settings import NewtonOptions, as_settings

_LAST_REACH_IF_SMALL = 400  # entries in a row of Z, beyond which dense is quicker
_SCARCE = 0.05  # actuators, and sensors, for each state
_DENSE_BEATS_PATCHES = 2000  # states
_LAST_RESORT = 4000  # states, at which the dense method takes minutes and 3 GB


def lqr(
    plant: Plant,
    Q: MatrixLike = 1.0,
    R: MatrixLike = 1.0,
    method: str = "auto",
    hops: int | None = None,
    w: int | None = None,
    per_row: int | None = None,
    *,
    client: Client | str | None = None,
    progress: Progress = silent,
    **options: Unpack[NewtonOptions],
) -> LqrSolution:
    """The sparse gain u = −F x that nearly minimises ∫ yᵀ Q y + uᵀ R u dt.

    Solves Cᵀ Q C + Eᵀ Z A + Aᵀ Z E − Eᵀ Z B R⁻¹ Bᵀ Z E = 0 for Z, and F = R⁻¹ Bᵀ Z E.

    "galerkin" finds the entries of Z between nodes at most `hops` apart, or on the a priori pattern
    for `w`. "patches" solves dense equations on overlapping patches, also on a Dask `client` or the
    scheduler at that address. Given no pattern, both widen one until its edge is faint. "low-rank"
    is for a few actuators and sensors, and "dense" takes O(n³). "auto" chooses among these four,
    and says why in `notes`. "cgls" and "gradient" are `bandlq.paper.inexact_newton`, whose
    `options` they take.

    `per_row` keeps that many of the largest entries in each row of F. Raises DesignError unless
    the gain converged and stabilises.

    >>> solution = lqr(Plant(A=[[0.0]], B=[[1.0]], C=[[1.0]]), Q=9.0)
    >>> round(float(solution.F[0, 0]), 6)
    3.0
    """
    require_plant(plant)
    weights = as_weights(plant, Q, R)
    if client is not None:
        if method not in ("auto", "patches"):
            raise InputError(f'Only method "patches" runs on a cluster, not {method!r}.')
        method = "patches"
    settings = as_settings(method, hops, w, options, riccati=True)
    per_row = None if per_row is None else as_count(per_row, "per_row")
    require_loop(plant, weights.Q)

    notes: list[str] = []
    with connected(client) as cluster, naming_hidden_modes(plant, weights.Q):
        request = Request(plant, weights, settings, per_row, cluster, progress)
        solution = _auto(request, notes) if method == "auto" else _SOLVERS[method](request)
    if not solution.edge and not per_row:
        notes += _extent(solution.F)
    vars(solution).update(notes=tuple(notes), weights=weights)  # `replace` would form a full Z
    return solution


_SOLVERS: dict[str, Callable[[Request], LqrSolution]] = {
    "galerkin": methods.galerkin,
    "patches": methods.patches,
    "low-rank": methods.low_rank,
    "dense": methods.dense,
    "cgls": methods.as_printed,
    "gradient": methods.as_printed,
}


def _auto(request: Request, notes: list[str]) -> LqrSolution:
    """The quickest method that suits the plant, and after each failure the next that might work."""
    plant, searching = request.plant, request.searching
    small = searching and plant.states <= SMALL
    channels = max(plant.actuators, plant.sensors)
    # A band that joins no actuator to a sensor can have a faint edge, and still miss the gain.
    if small and channels <= _SCARCE * plant.states:
        return methods.dense(request)
    if searching and not small and channels <= methods.MOST_CHANNELS:
        try:
            return methods.low_rank(request)
        except DesignError as error:
            notes.append(f"The low-rank method failed. {error}")
    try:
        return methods.galerkin(request, _LAST_REACH_IF_SMALL if small else methods.LAST_REACH)
    except NoBandError as error:
        failure = error
        notes.append(f"Newton's method on a band did not serve: {error.reason}.")
    dense_is_quicker = searching and plant.states <= _DENSE_BEATS_PATCHES
    if failure.local and not dense_is_quicker and request.settings.w is None:
        try:
            return methods.patches(request)
        except NoBandError as error:
            failure = error
            notes.append(f"Nor did patches: {error.reason}.")
    if searching and plant.states <= _LAST_RESORT:
        return methods.dense(request)
    raise failure


def _extent(F: sp.csr_array) -> list[str]:
    """A word on a gain that was found without a band, if it would not fit one either."""
    n = F.shape[1]
    sample = F[np.linspace(0, F.shape[0] - 1, min(F.shape[0], 64)).astype(int)]
    dropped = np.sort(sample.toarray() ** 2, axis=1).cumsum(axis=1)
    needed = int(np.median((dropped > 1e-4 * dropped[:, -1:]).sum(axis=1)))
    if needed < max(10, min(n / 4, _LAST_REACH_IF_SMALL)):
        return []
    return [
        f"The gain is not local: an actuator needs {needed:,} of the {n:,} states for 99% of it."
    ]
