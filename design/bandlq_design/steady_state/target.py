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
    """A x + B u + load = 0 and y = C x."""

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
    """Minimise ‖C x − setpoint‖²_Q + ρ ‖u‖²_R with ρ = 0.01, subject to A x + B u + load = 0.

    `limits` is (low, high), each one value or one for each actuator, and bounds u. `load` is one
    value or one for each node, and is a force on a second-order plant.

    >>> found = steady_state(Plant([[0.0]], [[1.0]], [[1.0]]), 20.0, load=-3.0)
    >>> float(found.y[0].round(9)), float(found.u[0].round(9))
    (20.0, 3.0)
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
