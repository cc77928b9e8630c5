"""The steady state nearest a set point."""

from dataclasses import dataclass

import numpy as np
import piqp
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from bandlq_model.arrays import Floats, MatrixLike, as_vector, largest_in_rows
from bandlq_model.errors import DesignError
from bandlq_model.plant import Plant, require_plant
from bandlq_model.weights import Limits, as_limits, as_weights

# A placement can rarely reach a set point exactly, and without ρ the inputs explode in trying.
RHO = 0.01


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A x + B u = 0 and y = C x."""

    x: Floats
    u: Floats
    y: Floats


def steady_state(
    plant: Plant,
    setpoint: MatrixLike,
    Q: MatrixLike = 1.0,
    R: MatrixLike = 1.0,
    limits: MatrixLike | None = None,
) -> SteadyState:
    """Minimise ‖C x − setpoint‖²_Q + ρ ‖u‖²_R with ρ = 0.01, subject to A x + B u = 0.

    `limits` is (low, high), each one value or one for each actuator, and bounds u.
    """
    require_plant(plant)
    weights, bounds = as_weights(plant, Q, R), as_limits(plant, limits)
    wanted = as_vector(setpoint, plant.sensors, "setpoint", "sensor")
    n, unknowns = plant.states, plant.states + plant.actuators

    hessian = sp.block_diag([plant.C.T @ weights.Q @ plant.C, RHO * weights.R])
    balance = sp.hstack([plant.A, plant.B])
    kkt, scale = _equilibrated(sp.block_array([[hessian, balance.T], [balance, None]]).tocsr())
    right = scale * np.concatenate([plant.C.T @ (weights.Q @ wanted), np.zeros(unknowns)])

    x, u = np.split((scale * _solve_kkt(kkt, right, unknowns))[:unknowns], [n])
    if (u < bounds.low).any() or (u > bounds.high).any():
        # The solver's tolerances are absolute, so give it unknowns of size one.
        clipped = np.concatenate([x, np.clip(u, bounds.low, bounds.high)])
        size = abs(clipped / scale[:unknowns]).max() or 1.0
        unit = size * scale[:unknowns]
        free = np.full(n, np.inf)
        box = Limits(np.append(-free, bounds.low) / unit, np.append(free, bounds.high) / unit)
        x, u = np.split(unit * _solve_bounded(kkt, right / size, box), [n])
        u = np.clip(u, bounds.low, bounds.high)
    return SteadyState(x, u, plant.C @ x)


def _equilibrated(matrix: sp.csr_array) -> tuple[sp.csr_array, Floats]:
    """D M D with every row's largest entry near one, and D (Ruiz, 2001)."""
    scale = np.ones(matrix.shape[0])
    for _ in range(8):
        step = largest_in_rows(matrix) ** -0.5
        matrix, scale = sp.diags_array(step) @ matrix @ sp.diags_array(step), scale * step
    return matrix, scale


def _solve_kkt(kkt: sp.csr_array, right: Floats, unknowns: int) -> Floats:
    try:
        factors = sla.splu(kkt.tocsc())
    except RuntimeError:  # a part of the plant floats; a faint spring picks its state nearest zero
        spring = np.where(np.arange(right.size) < unknowns, 1e-13, -1e-13)
        factors = sla.splu((kkt + sp.diags_array(spring)).tocsc())
    solution = factors.solve(right)
    solution += factors.solve(right - kkt @ solution)
    if not np.linalg.norm(right - kkt @ solution) <= 1e-6 * np.linalg.norm(right):
        raise DesignError("No steady state: its equations are singular to working precision.")
    return np.asarray(solution)


def _solve_bounded(kkt: sp.csr_array, right: Floats, box: Limits) -> Floats:
    unknowns = box.low.size
    solver = piqp.SparseSolver()
    solver.setup(
        P=sp.csc_matrix(kkt[:unknowns, :unknowns]),
        c=-right[:unknowns],
        A=sp.csc_matrix(kkt[unknowns:, :unknowns]),
        b=right[unknowns:],
        x_l=box.low,
        x_u=box.high,
    )
    status = solver.solve()
    if status != piqp.PIQP_SOLVED:
        raise DesignError(
            f"No steady state was found within the limits ({status.name}). "
            "Widen them, so that some input holds the plant still."
        )
    return np.array(solver.result.x)
