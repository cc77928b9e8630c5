"""A design's law and its closed loop as python-control's StateSpace, in discrete time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bandlq.simulation.other_plant import same_channels
from bandlq_design.dense.precision import balanced
from bandlq_design.design import Design, require_design
from bandlq_design.sparsity.natural import Natural
from bandlq_design.steady_state.target import nearest_steady_state
from bandlq_model.arrays import Floats
from bandlq_model.errors import InputError
from bandlq_model.plant.integrator import DenseIntegrator
from bandlq_model.plant.interop import optional_library
from bandlq_model.plant.plant import Plant
from bandlq_model.plant.weights import as_limits
from bandlq_model.problem.problem import Problem

_MOST_DENSE = 5000  # states, or channels of one kind


def law_to_control(design: Design) -> Any:
    """Give a design's law as a python-control `StateSpace`, in discrete time.

        z⁺ = A z + B (y − y_ss),    u − u_ss = C z + D (y − y_ss)

    The minus sign of the feedback is part of the law, so a static one has `D = −K`. Close a loop
    with `control.feedback(sampled_plant, law, sign=1)`, or by name with `control.interconnect`.

    python-control is not installed with bandlq: `pip install control`.

    Parameters
    ----------
    design : Design
        A design whose law has up to 5,000 states, sensors and actuators. For a larger one,
        `design.controller()` keeps the matrices sparse.

    Returns
    -------
    control.StateSpace
        The law away from its limits, with the design's period as `dt`. Its inputs are named after
        the sensors and its outputs after the actuators, or else `y[0]`, … and `u[0]`, …
        python-control allows no dot in a name, so each dot becomes an underscore, and more follow
        if that name is taken. The states are scaled by powers of two, which balances A.

    Raises
    ------
    InputError
        If `design` is no `Design`, the law is too large, or python-control is not installed.

    Examples
    --------
    >>> import bandlq
    >>> plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]], actuator_names=["heater"])
    >>> law = bandlq.law_to_control(bandlq.make_design(bandlq.Problem(plant, Q=3.0, period=0.1)))
    >>> law.D.round(3), law.dt, law.input_labels, law.output_labels
    (array([[-1.]]), 0.1, ['y[0]'], ['heater'])
    """
    require_design(design)
    control, law = optional_library("control", "control"), design.controller()
    _check_size("law", law.A.shape[0], design.plant)
    actuators, sensors = _labels(design.plant)
    matrices = (each.toarray() for each in (law.A, law.B, law.C, law.D))
    return _system(control, *matrices, dt=law.period, inputs=sensors, outputs=actuators)


def loop_to_control(
    design: Design,
    *,
    inputs: str = "setpoints",
    outputs: str = "readings",
    plant: Plant | Problem | Design | None = None,
) -> Any:
    """Give a design's closed loop as a python-control `StateSpace`, in discrete time.

    The plant is sampled exactly, and each command is held for a period, with no delay and no limit.
    Every signal counts from the steady state. A set point acts as it does in the gateways: it moves
    the targets and the feedforward at once. Where the actuators cannot reach every set point, the
    targets are a compromise that is found for each input alone, so "all" is not the sum of those.

    With integral action, the gateways also soften each move of the set point, in a way that is not
    linear. The step response of this model lacks that, and may overshoot more than `simulate`.

    python-control is not installed with bandlq: `pip install control`.

    Parameters
    ----------
    design : Design
        The design. The plant and the law may have up to 5,000 states together.
    inputs : {"setpoints", "all", "loads", "noise"}, default "setpoints"
        What drives the loop: each sensor's set point, all set points as one input, a load that is
        added to each actuator's command, or an error that is added to each reading. They are named
        `setpoint:NAME`, `all`, `load:NAME` and `noise:NAME`.
    outputs : {"readings", "commands"}, default "readings"
        The true readings, or the law's commands. They are named after the sensors or the actuators,
        as in `law_to_control`.
    plant : Plant, Problem or Design, optional
        What the law controls, in place of its model. It needs the same actuators and sensors.

    Returns
    -------
    control.StateSpace
        The loop, with the design's period as `dt`. The plant's states come before the law's, and
        all are scaled by powers of two, which balances A.

    Raises
    ------
    InputError
        If an argument is wrong, the loop is too large, or python-control is not installed.

    Examples
    --------
    The readings follow the set point, and with K = 1 half of a load is left:

    >>> import bandlq
    >>> plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    >>> design = bandlq.make_design(bandlq.Problem(plant, Q=3.0, period=0.1))
    >>> loops = (bandlq.loop_to_control(design, inputs=each) for each in ("setpoints", "loads"))
    >>> [round(float(loop.dcgain()), 2) for loop in loops]
    [1.0, 0.5]
    """
    require_design(design)
    control, (actuators, sensors) = optional_library("control", "control"), _labels(design.plant)
    sources = {
        "setpoints": [f"setpoint:{name}" for name in sensors],
        "all": ["all"],
        "loads": [f"load:{name}" for name in actuators],
        "noise": [f"noise:{name}" for name in sensors],
    }
    sinks = {"readings": sensors, "commands": actuators}
    for key, given, known in (("inputs", inputs, sources), ("outputs", outputs, sinks)):
        if not isinstance(given, str) or given not in known:
            raise InputError(f"{key} must be one of {', '.join(map(repr, known))}, not {given!r}.")
    real, law = design.plant if plant is None else same_channels(design, plant), design.controller()
    n, p, q, width = real.states, real.sensors, law.A.shape[0], len(sources[inputs])
    _check_size("loop", n + q, real)

    # Each signal is a matrix, by which it depends on the plant's states, the law's and the inputs.
    x, z, w = np.split(np.eye(n + q + width), [n, n + q])
    y = real.C @ x
    e, u_ss, z_ss = y + w if inputs == "noise" else y, np.zeros(1), np.zeros(1)
    if inputs in ("setpoints", "all"):
        moves = np.eye(p) if inputs == "setpoints" else np.ones((1, p))
        y_ss, u_ss, z_ss = (each @ w for each in _targets(design, moves, q))
        e = y - y_ss
    u = u_ss + law.C @ (z - z_ss) + law.D @ e
    x_next = DenseIntegrator(real, law.period).advance(x, u + w if inputs == "loads" else u)
    z_next = z_ss + law.A @ (z - z_ss) + law.B @ e
    A, B = np.hsplit(np.vstack([x_next, z_next]), [n + q])
    C, D = np.hsplit(y if outputs == "readings" else u, [n + q])
    return _system(
        control, A, B, C, D, dt=law.period, inputs=sources[inputs], outputs=sinks[outputs]
    )


def _targets(design: Design, moves: Floats, states: int) -> tuple[Floats, Floats, Floats]:
    """The steady readings, commands and states of the law, with a column for each row of moves."""
    natural, free = Natural.of(design.plant, design.weights), as_limits(design.plant, None)
    rests = [nearest_steady_state(natural, move, free, None) for move in moves]
    z = np.zeros((states, len(rests)))
    if observer := design.observer:
        z[: observer.states] = np.column_stack([observer.at(each.x, each.u) for each in rests])
    return np.array([each.y for each in rests]).T, np.array([each.u for each in rests]).T, z


def _check_size(what: str, states: int, plant: Plant) -> None:
    sizes = {"states": states, "sensors": plant.sensors, "actuators": plant.actuators}
    for noun, size in sizes.items():
        if size > _MOST_DENSE:
            raise InputError(
                f"A StateSpace is dense, and the {what}'s {size:,} {noun} are past the limit of "
                f"{_MOST_DENSE:,}. design.controller() keeps the law sparse, and simulate runs a "
                "loop of any size."
            )


def _labels(plant: Plant) -> tuple[list[str], list[str]]:
    """Of the actuators and of the sensors."""
    return (
        _signal_names(plant.actuator_names or [f"u[{n}]" for n in range(plant.actuators)]),
        _signal_names(plant.sensor_names or [f"y[{n}]" for n in range(plant.sensors)]),
    )


def _signal_names(names: Sequence[str]) -> list[str]:
    """A name that loses its dots gets more underscores until no other has it."""
    taken, found = set(names), []
    for name in names:
        if "." in name:
            name = name.replace(".", "_")
            while name in taken:
                name += "_"
            taken.add(name)
        found.append(name)
    return found


def _system(control: Any, A: Floats, B: Floats, C: Floats, D: Floats, **labels: Any) -> Any:
    """python-control does not balance, and in SI units its frequency response can be 1% off."""
    if A.size:
        A, scale = balanced(np.asarray_chkfinite(A))
        B, C = B / scale[:, None], C * scale
    return control.StateSpace(A, B, C, D, **labels, remove_useless_states=False)
