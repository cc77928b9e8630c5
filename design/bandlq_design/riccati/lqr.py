"""The checked LQ gain, by the method that the user or the plant calls for."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
import scipy.sparse as sp

from bandlq_design.checks.hidden_modes import naming_hidden_modes
from bandlq_design.dense.problem import SMALL
from bandlq_design.linalg.parallel import Client, connected
from bandlq_design.progress import Progress, silent
from bandlq_design.riccati import methods
from bandlq_design.riccati.methods import NoBandError, Request
from bandlq_design.riccati.solution import LqrSolution
from bandlq_design.sparsity.natural import Natural
from bandlq_model.arrays import MatrixLike, as_count
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.plant import Plant, require_loop, require_plant
from bandlq_model.plant.second_order import is_second_order
from bandlq_model.plant.weights import as_weights
from bandlq_model.problem.solver_settings import NewtonOptions, Settings, as_settings

_LAST_REACH_IF_SMALL = 400  # entries in a row of Z, beyond which dense is quicker
_LAST_REACH_IF_SCARCE = 200  # beyond which low-rank patches are quicker
_LOW_RANK_BEATS_PATCHES, _LOW_RANK_WORK = 300, 500  # channels, and squares of those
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
    """Find a sparse state gain `u = −F x` that nearly minimises `∫ yᵀ Q y + uᵀ R u dt`.

    It solves the generalized Riccati equation for Z, and checks that F stabilises the plant:

        Cᵀ Q C + Eᵀ Z A + Aᵀ Z E − Eᵀ Z B R⁻¹ Bᵀ Z E = 0,    F = R⁻¹ Bᵀ Z E

    Where actuators and sensors are spread over a mesh, the entries of Z fade with the distance
    between their nodes. So the sparse methods compute only those on a *pattern* of nearby pairs.
    Runs of the loop measure the cost that a pattern loses. The result does not depend on the units
    of the model, or on the order of its nodes.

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
    method : str, default "auto"
        How to solve the equation.

        - "auto" chooses among the next four, tries another if one fails, and says why in the
          solution's `notes`.
        - "galerkin" is Newton's method on the pattern. It suits well-damped plants, and its time
          and memory grow in proportion to the states.
        - "patches" solves the equation on overlapping patches of the mesh. It suits vibrating
          structures, a mesh far finer than the devices, and clusters.
        - "low-rank" is exact, for up to 100 actuators and 100 sensors on any mesh. It takes up to
          1,100 of each, if the states times that count stay under 3e7.
        - "dense" is exact, for up to 8,000 states, and takes O(n³) time.
        - "cgls" and "gradient" are the methods of Haber and Verhaegen (arXiv:1801.05194), as in
          `bandlq.paper.inexact_newton`.
    hops : int, optional
        The pattern is all pairs of nodes at most this many hops apart. One hop joins two nodes that
        E or A couples. Without `hops` or `w`, the pattern is widened until F costs under 0.5% more
        than the optimum, and loses under a twentieth of what no control would. A given pattern is
        never widened, so read the solution's `gap`. "low-rank" and "dense" take no pattern.
    w : int, optional
        Use the pattern of `bandlq.paper.a_priori_pattern` for this w, in place of `hops`. It is 1
        by default for "cgls" and "gradient", and "patches" does not take it.
    per_row : int, optional
        Keep only this many of the largest entries in each row of F. Stability is checked after the
        cut. By default all are kept.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, on whose workers the patches are solved. It selects
        "patches", so `method` must be that or "auto". It needs bandlq's extra `dask`.
    progress : callable, optional
        A function that is called with one message at each stage, such as `print`.
    **options
        The parameters of "cgls" and "gradient". One that the method would ignore is an error.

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
    LqrSolution
        The gain `F`, the solution `Z`, and how they were found and checked.

    Raises
    ------
    InputError
        If an argument is wrong, B or C is zero, or the plant is too large for the method.
    DesignError
        If no gain converged and stabilised the plant. The message says why: for example, the gain
        is not local, or the plant is not stabilisable.
    RunError
        If the Dask cluster fails.

    Examples
    --------
    For the integrator `x' = u`, the optimal gain is `√(Q / R)`:

    >>> import bandlq
    >>> solution = bandlq.lqr(bandlq.Plant(A=[[0.0]], B=[[1.0]], C=[[1.0]]), Q=9.0)
    >>> solution.F.toarray().round(4)
    array([[3.]])

    On a mesh, let each of 32 actuators use ten of the 64 states:

    >>> solution = bandlq.lqr(bandlq.models.heat((8, 8)), Q=100.0, hops=4, per_row=10)
    >>> solution.F.shape, solution.F.nnz, solution.stability.stable
    ((32, 64), 320, True)
    """
    require_plant(plant)
    weights = as_weights(plant, Q, R)
    settings = chosen_settings(method, hops, w, options, client)
    per_row = None if per_row is None else as_count(per_row, "per_row")
    require_loop(plant, weights.Q)
    return solved(Request(Natural.of(plant, weights), weights, settings, per_row, client, progress))


def chosen_settings(
    method: str, hops: int | None, w: int | None, options: NewtonOptions, client: Client | None
) -> Settings:
    if client is not None:
        if method not in ("auto", "patches"):
            raise InputError(f'Only method "patches" runs on a cluster, not {method!r}.')
        method = "patches"
    return as_settings(method, hops, w, options, riccati=True)


def solved(request: Request) -> LqrSolution:
    """`lqr` after its arguments have been checked."""
    notes: list[str] = []
    plant, weights, method = request.natural.users_plant, request.weights, request.settings.method
    with connected(request.client) as cluster, naming_hidden_modes(plant, weights.Q):
        request = replace(request, client=cluster)
        solution = _auto(request, notes) if method == "auto" else _SOLVERS[method](request)
    if not solution.edge and not request.per_row:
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
    failures: list[NoBandError] = []
    for name, solver in _in_turn(request, failures):
        try:
            return solver(request)
        except NoBandError as error:
            failures.append(error)
            notes.append(f"{name} did not serve: {error.reason}.")
        except DesignError as error:
            if solver is methods.dense:
                raise
            notes.append(f"{name} failed. {error}")
    raise failures[-1]


def _in_turn(
    request: Request, failures: list[NoBandError]
) -> Iterator[tuple[str, Callable[[Request], LqrSolution]]]:
    """The methods to try. `failures` grows as those on a pattern fail."""
    plant, searching, scarce = request.plant, request.searching, methods.is_scarce(request.plant)
    small, channels = searching and plant.states <= SMALL, max(plant.actuators, plant.sensors)
    low_rank = "The low-rank method", methods.low_rank
    first = searching and channels <= methods.FEW_CHANNELS and (scarce or not small)
    later = searching and not (first or small or is_second_order(plant))
    later &= methods.fits_low_rank(plant)
    if first:
        yield low_rank
    last_reach = _LAST_REACH_IF_SMALL if small else methods.LAST_REACH
    if later:  # it takes about as long as a band with this many entries in a row
        last_reach = min(last_reach, max(channels**2 // _LOW_RANK_WORK, _LAST_REACH_IF_SMALL // 4))
    if searching and scarce and not small:
        last_reach = min(last_reach, _LAST_REACH_IF_SCARCE)
    yield "Newton's method on a band", partial(methods.galerkin, last_reach=last_reach)
    local = failures[-1].local
    second = later and (channels <= _LOW_RANK_BEATS_PATCHES if scarce else not local)
    if second:
        yield low_rank
    dense_is_quicker = searching and plant.states <= _DENSE_BEATS_PATCHES
    if (local or (searching and scarce)) and request.settings.w is None and not dense_is_quicker:
        yield "The method of patches", methods.patches
    if later and not (second or dense_is_quicker):
        yield low_rank
    if searching and plant.states <= _LAST_RESORT:
        yield "The dense method", methods.dense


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
