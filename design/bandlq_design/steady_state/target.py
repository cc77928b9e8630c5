"""The steady state nearest a set point."""

from dataclasses import dataclass

import numpy as np

from bandlq_design.kernels import one_blas_thread
from bandlq_design.linalg.resolvent import FEW_ACTUATORS
from bandlq_design.sparsity.natural import Natural
from bandlq_design.steady_state.condensed import Condensed
from bandlq_design.steady_state.coupled import Coupled
from bandlq_design.steady_state.damping import among_few, among_many
from bandlq_design.steady_state.gains import state_solver
from bandlq_design.steady_state.goal import Goal, Rest
from bandlq_design.steady_state.regions import Regions
from bandlq_model.arrays import Floats, MatrixLike, as_vector
from bandlq_model.errors import DesignError, InputError
from bandlq_model.plant.load import as_load
from bandlq_model.plant.plant import Plant, require_plant
from bandlq_model.plant.second_order import is_second_order
from bandlq_model.plant.weights import Limits, as_limits, as_weights

# States. Each guess at which limits bind takes new factors, so regions pay sooner with many.
WHOLE_UP_TO, WHOLE_WITH_LIMITS_UP_TO = 80_000, 30_000
# A solve for each of several actuators beats the sparse programme on a fine mesh or a structure.
SEVERAL, _MOST_CONDENSED = 400, 2000  # actuators
_FAR_APART = 16  # states for each actuator
_TOO_LARGE = 1e150  # to be squared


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

        minimise    ‖C x − setpoint‖²_Q + ρ ‖u‖²_R
        subject to  A x + B u + load = 0  and  low ≤ u ≤ high

    A set point that the actuators can reach is reached, to 0.1% or better. Where they cannot, ρ
    keeps the inputs from exploding for a small gain. It follows from the plant, in any units:

    1. ρ starts near a fifth of the square of the plant's median steady gain. It falls until the
       miss is at most ten times the least possible, and at most 15% of the set point beyond it.
    2. ρ is then dropped altogether, if that brings the readings visibly nearer and takes at most
       three times the input. With fewer actuators than sensors it may take a hundred times, so such
       a plant gets its least-squares answer.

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
    return nearest_steady_state(Natural.of(plant, weights), wanted, bounds, as_load(plant, load))


def nearest_steady_state(
    natural: Natural, wanted: Floats, limits: Limits, load: Floats | None
) -> SteadyState:
    """The set point, the limits, the load and the result are in the user's units."""
    for name, values in (("setpoint", wanted), ("load", load)):
        if values is not None and (largest := abs(values).max()) > _TOO_LARGE:
            raise InputError(f"{name} holds {largest:g}, which is too large. Check its units.")
    plant, goal = natural.plant, goal_of(natural, wanted, limits, load)
    if not (goal.wanted.any() or goal.load.any() or (goal.low > 0).any() or (goal.high < 0).any()):
        return SteadyState(*map(np.zeros, (plant.states, plant.actuators, plant.sensors)))
    with one_blas_thread():
        solver, rest = solved(plant, goal)
        x = natural.states.backwards().taken(solver.states(rest))
    u = np.clip(natural.inputs.backwards().taken(rest.u), limits.low, limits.high)
    return SteadyState(x, u, natural.users_plant.C @ x)


def goal_of(natural: Natural, wanted: Floats, limits: Limits, load: Floats | None) -> Goal:
    plant, weights, per_input = natural.plant, natural.weights, natural.inputs.reciprocal()
    return Goal(
        A=plant.A,
        B=plant.B,
        C=plant.C,
        Q=weights.Q,
        R=weights.R,
        load=np.zeros(plant.states) if load is None else natural.equations.taken(load),
        wanted=natural.outputs.taken(wanted),
        low=per_input.taken(limits.low),
        high=per_input.taken(limits.high),
    )


def solved(plant: Plant, goal: Goal) -> tuple[Condensed | Coupled, Rest]:
    n, m = plant.B.shape
    solver: Condensed | Coupled
    far_apart = n >= _FAR_APART * m
    if m <= FEW_ACTUATORS or (m <= SEVERAL and (far_apart or is_second_order(plant))):
        solve = state_solver(plant.A)
        solver = Condensed(goal, solve) if solve else Coupled(goal)
        return solver, among_few(solver)
    limited = np.isfinite([goal.low, goal.high]).any()
    large = n > (WHOLE_WITH_LIMITS_UP_TO if limited and not far_apart else WHOLE_UP_TO)
    solver = Coupled(goal, Regions(plant, far_apart) if large else None)
    try:
        return solver, among_many(solver)
    except DesignError:  # the programme squares A's condition, which a slender beam cannot bear
        if m > _MOST_CONDENSED or not (solve := state_solver(plant.A)):
            raise
    solver = Condensed(goal, solve)
    return solver, among_few(solver)
