"""To and from python-control's StateSpace and pyMOR's LTIModel. Neither is a dependency."""

import re
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import MatrixLike, as_matrix
from bandlq_model.errors import InputError, located
from bandlq_model.linalg import factorise
from bandlq_model.plant.plant import Plant, require_plant
from bandlq_model.plant.second_order import second_order_plant

_MOST_DENSE_STATES = 8000


def from_control(system: Any) -> Plant:
    """Convert a python-control `StateSpace` to a plant.

    python-control is not installed with bandlq: `pip install control`.

    Parameters
    ----------
    system : control.StateSpace
        A model in continuous time, with no feedthrough (D = 0).

    Returns
    -------
    Plant
        The same A, B and C, with E = I. The names of the inputs and outputs become those of the
        actuators and sensors, unless they are the default `u[0]`, `y[0]`, …

    Raises
    ------
    InputError
        If `system` is no `StateSpace`, is in discrete time or has a feedthrough, or if
        python-control is not installed.

    Examples
    --------
    >>> import bandlq, control
    >>> plant = bandlq.from_control(control.ss(-1, 2, 1, 0, inputs="heater"))
    >>> plant, plant.actuator_names
    (Plant(states=1, actuators=1, sensors=1), ('heater',))
    """
    if not isinstance(system, optional_library("control", "control").StateSpace):
        raise InputError(f"Expected a StateSpace, not a {type(system).__name__}. Use control.ss.")
    _check(system.isdtime(strict=True), system.D)

    def own(labels: list[str], letter: str) -> list[str] | None:
        return None if all(re.fullmatch(rf"{letter}\[\d+\]", each) for each in labels) else labels

    return Plant(
        system.A,
        system.B,
        system.C,
        actuator_names=own(system.input_labels, "u"),
        sensor_names=own(system.output_labels, "y"),
    )


def to_control(plant: Plant) -> Any:
    """Convert a plant to a python-control `StateSpace`, which is dense and has no E.

        x' = E⁻¹ A x + E⁻¹ B u,    y = C x

    For a design, see `law_to_control` and `loop_to_control`. python-control is not installed with
    bandlq: `pip install control`.

    Parameters
    ----------
    plant : Plant
        A plant of up to 8,000 states. For a larger one, `to_pymor` keeps the matrices sparse.

    Returns
    -------
    control.StateSpace
        The model, with the names of the actuators and sensors. python-control allows no dot in a
        name, so each dot becomes an underscore.

    Raises
    ------
    InputError
        If the plant is too large, two names become the same, or python-control is not installed.

    Examples
    --------
    >>> import bandlq
    >>> system = bandlq.to_control(bandlq.Plant(A=[[-6.0]], B=[[1.0]], C=[[1.0]], E=[[2.0]]))
    >>> system.A, system.B
    (array([[-3.]]), array([[0.5]]))
    """
    with located("to_control is for plants, and law_to_control and loop_to_control for designs"):
        require_plant(plant)
    control = optional_library("control", "control")
    if plant.states > _MOST_DENSE_STATES:
        raise InputError(
            f"A StateSpace is dense, and {plant.states:,} states are past the limit of "
            f"{_MOST_DENSE_STATES:,}. to_pymor keeps the matrices sparse."
        )
    labels = {}
    for side, names in ("inputs", plant.actuator_names), ("outputs", plant.sensor_names):
        if names:
            labels[side] = [name.replace(".", "_") for name in names]
            if len(set(labels[side])) < len(names):
                raise InputError(
                    "Two names differ only in . and _, and python-control allows no dot."
                )
    solve = factorise(plant.E)
    A, B = solve(plant.A.toarray()), solve(plant.B.toarray())
    return control.ss(A, B, plant.C.toarray(), np.zeros((plant.sensors, plant.actuators)), **labels)


def from_pymor(model: Any, mu: Any = None) -> Plant:
    """Convert a pyMOR model to a plant, and keep its matrices sparse.

    pyMOR is not installed with bandlq: `pip install pymor`.

    Parameters
    ----------
    model : pymor LTIModel or SecondOrderModel
        A model in continuous time, with no feedthrough (D = 0).
    mu : optional
        The values of the model's parameters, in any form that `model.parameters.parse` takes. A
        parametric model needs them, and any other ignores them.

    Returns
    -------
    Plant
        The same E, A, B and C. A `SecondOrderModel` gives a plant with the states `x = (q, q')`.

    Raises
    ------
    InputError
        If the model is of another type, is in discrete time or has a feedthrough, if `mu` does not
        fit its parameters, or if pyMOR is not installed.

    Examples
    --------
    >>> import bandlq, numpy as np
    >>> from pymor.models.iosys import LTIModel
    >>> bandlq.from_pymor(LTIModel.from_matrices(-np.eye(3), np.ones((3, 1)), np.ones((2, 3))))
    Plant(states=3, actuators=1, sensors=2)
    """
    models = optional_library("pymor.models.iosys", "pymor")
    if not isinstance(model, models.LTIModel | models.SecondOrderModel):
        raise InputError(f"Expected an LTIModel, not a {type(model).__name__}.")
    try:
        mu = model.parameters.parse(mu) if model.parametric else None
    except (ValueError, AssertionError, TypeError, KeyError):
        raise InputError(
            f"The model has the parameters {dict(model.parameters)}. Give them as mu."
        ) from None
    to_matrix = optional_library("pymor.algorithms.to_matrix", "pymor").to_matrix

    def matrices(*names: str) -> list[MatrixLike]:
        return [to_matrix(getattr(model, name), format="csr", mu=mu) for name in names]

    _check(model.sampling_time > 0, *matrices("D"))
    if isinstance(model, models.LTIModel):
        return Plant(*matrices("A", "B", "C", "E"))
    M, D, K, B, *C = matrices("M", "E", "K", "B", "Cp", "Cv")
    return second_order_plant(M, D, K, B, sp.hstack(C))


def to_pymor(plant: Plant) -> Any:
    """Convert a plant to a sparse pyMOR `LTIModel`.

    pyMOR is not installed with bandlq: `pip install pymor`.

    Parameters
    ----------
    plant : Plant
        A plant of any size.

    Returns
    -------
    pymor.models.iosys.LTIModel
        The same E, A, B and C. The names and the mesh are not carried over.

    Raises
    ------
    InputError
        If `plant` is no `Plant`, or pyMOR is not installed.

    Examples
    --------
    >>> import bandlq
    >>> model = bandlq.to_pymor(bandlq.models.heat((4, 4)))
    >>> model.order, model.dim_input, model.dim_output
    (16, 8, 8)
    """
    require_plant(plant)
    A, B, C, E = (sp.csc_matrix(matrix) for matrix in (plant.A, plant.B, plant.C, plant.E))
    return optional_library("pymor.models.iosys", "pymor").LTIModel.from_matrices(A, B, C, E=E)


def _check(discrete: bool, D: MatrixLike) -> None:
    if discrete:
        raise InputError("The model is in discrete time, and bandlq takes continuous ones only.")
    if as_matrix(D, "D").nnz:
        raise InputError("The model has a feedthrough D, but bandlq takes y = C x only.")


def optional_library(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"This needs the package {package}: pip install {package}") from None
