"""The steady state nearest a set point."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels import one_blas_thread
from bandlq_design.linalg.resolvent import FEW_ACTUATORS
from bandlq_design.steady_state.qp import Programme, solve_whole
from bandlq_design.steady_state.regions import solve_by_regions
from bandlq_model.arrays import Floats, MatrixLike, as_vector, largest_in_rows
from bandlq_model.linalg import factorise
from bandlq_model.plant.load import as_load
from bandlq_model.plant.plant import Plant, require_plant
from bandlq_model.plant.weights import Limits, Weights, as_limits, as_weights

# A placement can rarely reach a set point exactly, and without ρ the inputs explode in trying.
RHO = 0.01
WHOLE_UP_TO = 30_000  # states
_WIDE_SENSOR = 300  # states, above which a sensor's square in Cᵀ Q C would fill the factors


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A state of rest, `A x + B u + load = 0`, as `steady_state` returns it.

    Attributes
    ----------
    x : numpy.ndarray
        The value of each state.
    u : numpy.ndarray
        The input of each actuator, within its limits. It is the feedforward that holds x.
    y : numpy.ndarray
        The reading of each sensor, `C x`. It may differ from the set point.

    Examples
    --------
    The limit keeps `x' = −x + 2 u` short of its set point:

    >>> import bandlq
    >>> plant = bandlq.Plant(A=[[-1.0]], B=[[2.0]], C=[[1.0]])
    >>> rest = bandlq.steady_state(plant, 20.0, limits=(0, 6))
    >>> rest.u.round(4), rest.y.round(4)
    (array([6.]), array([12.]))
    """

    x: Floats
    u: Floats
    y: Floats


def steady_state(
    plant: Plant,
    setpoint: MatrixLike,
    Q: MatrixLike = 1.0,
    R: MatrixLike = 1.0,
    limits: MatrixLike | None = None,
    load: MatrixLike | None = None,
) -> SteadyState:
    """Find the steady state nearest a set point, and the input that holds it.

        minimise    ‖C x − setpoint‖²_Q + ρ ‖u‖²_R,  with ρ = 0.01
        subject to  A x + B u + load = 0  and  low ≤ u ≤ high

    The actuators can rarely reach a set point exactly. The small second term keeps the inputs from
    growing without bound in trying, at the price of a small offset. A design whose integral action
    holds every sensor takes ρ = 1e-10, so its `y_ss` is nearer the set point.

    Parameters
    ----------
    plant : Plant
        The plant `E x' = A x + B u + load`, `y = C x`.
    setpoint : float or vector
        What the sensors should read: one value, or one for each sensor.
    Q : float, vector or matrix, default 1
        The weight of the outputs y, not of the states: one value, one for each sensor (the
        diagonal), or a symmetric positive semidefinite matrix. It must not be zero.
    R : float, vector or matrix, default 1
        The weight of the inputs u: one value, one for each actuator (the diagonal), or a symmetric
        positive definite matrix.
    limits : (low, high), optional
        The bounds on u, each one value or one for each actuator. An infinite entry is no limit, and
        by default there is none.
    load : float or vector, optional
        A constant source that is added to `A x + B u`: one value, or one for each state. On a
        second-order plant, one value or one for each displacement is a force.

    Returns
    -------
    SteadyState
        The state `x`, the input `u` and the readings `y`.

    Raises
    ------
    InputError
        If an argument is out of range or does not fit the plant.
    DesignError
        If no steady state was found, as when the limits leave the plant no state of rest.

    Examples
    --------
    A tank that loses 3 a second needs an inflow of 3, at any level:

    >>> import bandlq
    >>> tank = bandlq.Plant(A=[[0.0]], B=[[1.0]], C=[[1.0]])
    >>> rest = bandlq.steady_state(tank, 20.0, load=-3.0)
    >>> rest.y.round(6), rest.u.round(6)
    (array([20.]), array([3.]))
    """
    require_plant(plant)
    weights, bounds = as_weights(plant, Q, R), as_limits(plant, limits)
    wanted = as_vector(setpoint, plant.sensors, "setpoint", "sensor")
    return nearest_steady_state(plant, wanted, weights, bounds, as_load(plant, load))


def nearest_steady_state(
    plant: Plant,
    wanted: Floats,
    weights: Weights,
    limits: Limits,
    load: Floats | None,
    rho: float = RHO,
) -> SteadyState:
    load = np.zeros(plant.states) if load is None else load
    goal = _Goal(weights.Q, rho * weights.R, limits)
    large, few = plant.states > WHOLE_UP_TO, plant.actuators <= FEW_ACTUATORS
    with one_blas_thread():
        if large and few and (responses := _responses(plant, load)) is not None:
            x, u = _through_responses(plant, responses, wanted, goal)
        elif np.diff(plant.C.indptr).max() > _WIDE_SENSOR:
            x, u = _with_readings_as_states(plant, load, wanted, goal)
        else:
            spread = plant if large and not few else None
            x, u = _minimise(plant.A, plant.B, plant.C, load, wanted, goal, spread)
    return SteadyState(x, u, plant.C @ x)


@dataclass(frozen=True, eq=False)
class _Goal:
    Q: sp.csr_array
    R: sp.csr_array
    limits: Limits


def _minimise(
    A: sp.csr_array,
    B: sp.csr_array,
    C: sp.csr_array,
    load: Floats,
    wanted: Floats,
    goal: _Goal,
    spread: Plant | None = None,
) -> tuple[Floats, Floats]:
    """x and u. If `spread` is the plant, its regions are tried first."""
    (n, m), limits, rows = B.shape, goal.limits, 1 / largest_in_rows(A)
    # A stiffness of 1e10 beside q' = v is more than the symmetric scaling below can mend.
    balance, load = sp.diags_array(rows) @ sp.hstack([A, B]), rows * load
    hessian = sp.block_diag([C.T @ goal.Q @ C, goal.R])
    kkt, scale = _equilibrated(sp.block_array([[hessian, balance.T], [balance, None]]).tocsr())
    right = scale * np.concatenate([C.T @ (goal.Q @ wanted), np.zeros(m), -load])
    unit, free = scale[: n + m], np.full(n, np.inf)
    low, high = np.append(-free, limits.low) / unit, np.append(free, limits.high) / unit
    programme = Programme(kkt, right, low, high)
    solution = solve_by_regions(programme, spread) if spread else None
    solution = solve_whole(programme) if solution is None else solution
    x, u = np.split(unit * solution[: n + m], [n])
    return x, np.clip(u, limits.low, limits.high)


def _responses(plant: Plant, load: Floats) -> Floats | None:
    """The steady x for each actuator and then for the load, unless A is singular."""
    with suppress(RuntimeError), np.errstate(all="ignore"):
        solve, probe = factorise(plant.A), np.ones(plant.states)
        if abs(solve(plant.A @ probe) - probe).max() < 1e-6:
            return -solve(np.column_stack([plant.B.toarray(), load]))
    return None


def _through_responses(
    plant: Plant, responses: Floats, wanted: Floats, goal: _Goal
) -> tuple[Floats, Floats]:
    """With few actuators, the states drop out and leave a small dense problem in u."""
    readings = plant.C @ responses
    G = readings[:, :-1]
    root = np.sqrt((G * (goal.Q @ G)).sum(axis=0) + goal.R.diagonal())
    hessian = (G.T @ (goal.Q @ G) + goal.R.toarray()) / np.outer(root, root)
    right = G.T @ (goal.Q @ (wanted - readings[:, -1])) / root
    low, high = goal.limits.low, goal.limits.high
    scaled = solve_whole(Programme(sp.csr_array(hessian), right, low * root, high * root))
    u = np.clip(scaled / root, low, high)
    return responses @ np.append(u, 1.0), u


def _with_readings_as_states(
    plant: Plant, load: Floats, wanted: Floats, goal: _Goal
) -> tuple[Floats, Floats]:
    n, p = plant.states, plant.sensors
    A = sp.block_array([[plant.A, None], [plant.C, -sp.eye_array(p)]], format="csr")
    B = sp.vstack([plant.B, sp.csr_array((p, plant.actuators))], format="csr")
    C = sp.eye_array(p, n + p, k=n, format="csr")
    x, u = _minimise(A, B, C, np.append(load, np.zeros(p)), wanted, goal)
    return x[:n], u


def _equilibrated(matrix: sp.csr_array) -> tuple[sp.csr_array, Floats]:
    """D M D with every row's largest entry near one, and D (Ruiz, 2001)."""
    scale = np.ones(matrix.shape[0])
    for _ in range(8):
        step = largest_in_rows(matrix) ** -0.5
        matrix, scale = sp.diags_array(step) @ matrix @ sp.diags_array(step), scale * step
    return matrix, scale
