"""To and from python-control's StateSpace and pyMOR's LTIModel. Neither is a dependency."""

import re
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import MatrixLike, as_matrix
from bandlq_model.errors import InputError
from bandlq_model.linalg import factorise
from bandlq_model.plant.plant import Plant, require_plant
from bandlq_model.plant.second_order import second_order_plant

_MOST_DENSE_STATES = 8000


def from_control(system: Any) -> Plant:
    """The plant of a continuous-time `control.StateSpace`, with the names of its signals."""
    if not isinstance(system, _library("control", "control").StateSpace):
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
    """x' = E⁻¹ A x + E⁻¹ B u as a `control.StateSpace`, which is dense and has no E.

    python-control allows no dot in a name, so each becomes a _.
    """
    require_plant(plant)
    control = _library("control", "control")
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
    """The plant of a continuous-time `LTIModel` or `SecondOrderModel`, at the parameters `mu`."""
    models = _library("pymor.models.iosys", "pymor")
    if not isinstance(model, models.LTIModel | models.SecondOrderModel):
        raise InputError(f"Expected an LTIModel, not a {type(model).__name__}.")
    try:
        mu = model.parameters.parse(mu) if model.parametric else None
    except (ValueError, AssertionError, TypeError, KeyError):
        raise InputError(
            f"The model has the parameters {dict(model.parameters)}. Give them as mu."
        ) from None
    to_matrix = _library("pymor.algorithms.to_matrix", "pymor").to_matrix

    def matrices(*names: str) -> list[MatrixLike]:
        return [to_matrix(getattr(model, name), format="csr", mu=mu) for name in names]

    _check(model.sampling_time > 0, *matrices("D"))
    if isinstance(model, models.LTIModel):
        return Plant(*matrices("A", "B", "C", "E"))
    M, D, K, B, *C = matrices("M", "E", "K", "B", "Cp", "Cv")
    return second_order_plant(M, D, K, B, sp.hstack(C))


def to_pymor(plant: Plant) -> Any:
    """The plant as a sparse `LTIModel`."""
    require_plant(plant)
    A, B, C, E = (sp.csc_matrix(matrix) for matrix in (plant.A, plant.B, plant.C, plant.E))
    return _library("pymor.models.iosys", "pymor").LTIModel.from_matrices(A, B, C, E=E)


def _check(discrete: bool, D: MatrixLike) -> None:
    if discrete:
        raise InputError("The model is in discrete time, and bandlq takes continuous ones only.")
    if as_matrix(D, "D").nnz:
        raise InputError("The model has a feedthrough D, but bandlq takes y = C x only.")


def _library(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"This needs the package {package}: pip install {package}") from None
