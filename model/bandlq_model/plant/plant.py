"""The plant E x' = A x + B u, y = C x."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import MatrixLike, as_matrix, frozen
from bandlq_model.errors import InputError
from bandlq_model.lags import Lags, System, as_lags
from bandlq_model.linalg import is_singular, is_symmetric_positive_definite
from bandlq_model.plant.mesh import Mesh
from bandlq_model.plant.names import Names, as_names, as_units, label
from bandlq_model.plant.numbering import Numbering

_BOUNDARY_HINT = "Was a boundary node removed from only one of them?"
_LABELS = (
    *("mesh", "numbering", "actuator_names", "sensor_names"),
    *("actuator_units", "sensor_units", "state_unit", "notes"),
)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Plant:
    """A validated, read-only linear plant in continuous time.

        E x' = A x + B u,    y = C x

    It has n states x, m actuators u and p sensors y. The matrices may be nested lists or any numpy
    or scipy.sparse type, and must be real and finite. They are copied, and the states keep your
    order.

    Parameters
    ----------
    A : matrix
        The system matrix, n × n. For heat conduction it is minus the conductivity matrix.
    B : matrix
        The input matrix, n × m. A flat vector is one actuator.
    C : matrix
        The output matrix, p × n. A flat vector is one sensor.
    E : matrix, optional
        The mass or capacity matrix, n × n and invertible. The default is the identity.
    mesh : Mesh, optional
        Where the states lie, with one point for each. It is used for pictures only.
    actuator_names, sensor_names : iterable of str, optional
        A distinct name of up to 200 characters for each actuator, and for each sensor. The names
        appear in messages, plots and MQTT topics.
    numbering : optional
        The `numbering` of another plant with the same states. `load_plant` sets it.
    notes : iterable of str, optional
        Remarks on the model, which the summary of a design repeats.
    lags : (actuators, sensors), optional
        The time constants of first-order lags in seconds, each one value or one for each channel.
        The matrices, the mesh and the numbering then describe the body alone. The plant has the
        body's states, then one for each actuator that lags, and then one for each such sensor.
    actuator_units, sensor_units : str or iterable of str, optional
        The unit of all commands or readings, or of each, such as "W". It is only shown.
    state_unit : str, optional
        The unit of the body's states, if they have one in common.

    Attributes
    ----------
    A, B, C, E : scipy.sparse.csr_array
        The matrices, which cannot be written to.
    states, actuators, sensors : int
        The sizes n, m and p.
    mesh : Mesh or None
        Where the states lie.
    E_is_definite : bool
        Whether E is symmetric positive definite, as a mass or capacity matrix is.
    actuator_names, sensor_names : tuple of str, or None
        The names, if any were given.
    numbering : object or None
        How the model's file numbers the states. `numbering.nodes` has the node of each state, and
        `numbering.dofs` its degree of freedom if the file names those. It is None where the nodes
        are simply 0, 1, 2, …
    notes : tuple of str
        For a plant from a file, what was decided in reading it.
    lags : object or None
        The seconds `lags.actuators_s` and `lags.sensors_s`, if any channel lags.
    body : Plant
        The plant without its lags, whose states are the first of this one. It is this very plant if
        nothing lags.
    actuator_units, sensor_units : tuple of str
        The unit of each command and of each reading, or "" where it is not known.
    state_unit : str
        The unit of the body's states: "°C" or "K" for a heat model that bandlq built.

    Raises
    ------
    InputError
        If the shapes do not fit, an entry is complex or not finite, E is singular, or the names or
        the mesh do not match the matrices.

    Examples
    --------
    >>> import bandlq
    >>> plant = bandlq.Plant([[-2, 1], [1, -2]], B=[1, 0], C=[0, 1], actuator_names=["heater"])
    >>> plant
    Plant(states=2, actuators=1, sensors=1)
    >>> plant.E.diagonal(), plant.actuator(0)
    (array([1., 1.]), 'actuator "heater"')
    """

    A: sp.csr_array
    B: sp.csr_array
    C: sp.csr_array
    E: sp.csr_array
    mesh: Mesh | None
    E_is_definite: bool  # symmetric positive definite, as a mass or capacity matrix is
    actuator_names: Names | None
    sensor_names: Names | None
    numbering: Numbering | None
    notes: tuple[str, ...]
    lags: Lags | None
    actuator_units: Names
    sensor_units: Names
    state_unit: str

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        E: MatrixLike | None = None,
        *,
        mesh: Mesh | None = None,
        actuator_names: Iterable[str] | None = None,
        sensor_names: Iterable[str] | None = None,
        numbering: Numbering | None = None,
        notes: Iterable[str] = (),
        lags: MatrixLike | None = None,
        actuator_units: str | Iterable[str] | None = None,
        sensor_units: str | Iterable[str] | None = None,
        state_unit: str = "",
    ) -> None:
        A, B, C = as_matrix(A, "A"), as_matrix(B, "B"), as_output_matrix(C)
        E = sp.eye_array(A.shape[0], format="csr") if E is None else as_matrix(E, "E")
        check_shapes({"A": A, "E": E}, B, C)
        if mesh is not None and len(mesh.points) != A.shape[0]:
            raise InputError(
                f"The mesh has {len(mesh.points)} points but A has {A.shape[0]} rows. "
                + _BOUNDARY_HINT
            )
        if numbering is not None and numbering.size != A.shape[0]:
            raise InputError(f"numbering has {numbering.size} nodes but A has {A.shape[0]} rows.")
        labels = {
            "actuator_names": as_names(actuator_names, B.shape[1], "actuator"),
            "sensor_names": as_names(sensor_names, C.shape[0], "sensor"),
            "numbering": numbering,
            "notes": tuple(notes),
            "actuator_units": as_units(actuator_units, B.shape[1], "actuator"),
            "sensor_units": as_units(sensor_units, C.shape[0], "sensor"),
            "state_unit": as_units(state_unit, 1, "state")[0],
            "lags": (lagging := as_lags(lags, B.shape[1], C.shape[0])),
        }
        definite = is_symmetric_positive_definite(E)
        if not definite:
            require_invertible(E, "E")
        if lagging:
            A, B, C, E = (as_matrix(M, "A lag") for M in lagging.added_to(System(A, B, C, E)))
        for name, matrix in zip("ABCE", (A, B, C, E), strict=True):
            object.__setattr__(self, name, frozen(matrix))
        for name, value in {"mesh": mesh, "E_is_definite": definite, **labels}.items():
            object.__setattr__(self, name, value)

    @property
    def states(self) -> int:
        return int(self.A.shape[0])

    @property
    def actuators(self) -> int:
        return int(self.B.shape[1])

    @property
    def sensors(self) -> int:
        return int(self.C.shape[0])

    @cached_property
    def body(self) -> "Plant":
        if self.lags is None:
            return self
        system = self.lags.removed_from(System(self.A, self.B, self.C, self.E))
        body = unchecked_plant(*system, self.E_is_definite)
        vars(body).update(labels_of(self))
        return body

    def actuator(self, index: int) -> str:
        """Name an actuator as messages do.

        Parameters
        ----------
        index : int
            Its column of B, counted from 0.

        Returns
        -------
        str
            Such as `actuator "H1"`, or `actuator 0` if the actuators have no names.
        """
        return label("actuator", self.actuator_names, index)

    def sensor(self, index: int) -> str:
        """Name a sensor as messages do.

        Parameters
        ----------
        index : int
            Its row of C, counted from 0.

        Returns
        -------
        str
            Such as `sensor "T1"`, or `sensor 0` if the sensors have no names.
        """
        return label("sensor", self.sensor_names, index)

    def state(self, index: int) -> str:
        """Name a state as messages do.

        Parameters
        ----------
        index : int
            Its row of A, counted from 0.

        Returns
        -------
        str
            Such as `node 12, dof 3`, or `state 0 (counted from 0)` if there is no `numbering`.
            A lag is named after its device.
        """
        if self.lags and (at := index - self.body.states) >= 0:
            times = np.append(self.lags.actuators_s, self.lags.sensors_s)
            sensor = (channel := int(np.flatnonzero(times)[at])) - self.actuators
            return f"the lag of {self.actuator(channel) if sensor < 0 else self.sensor(sensor)}"
        if self.numbering is None:
            return f"state {index} (counted from 0)"
        return self.numbering.describe(index)

    def __repr__(self) -> str:
        return f"Plant(states={self.states}, actuators={self.actuators}, sensors={self.sensors})"


def unchecked_plant(
    A: sp.csr_array, B: sp.csr_array, C: sp.csr_array, E: sp.csr_array, E_is_definite: bool
) -> Plant:
    """A plant without labels, from matrices that come from a checked one. It takes them over."""
    plant = object.__new__(Plant)
    vars(plant).update(dict.fromkeys((*_LABELS, "lags")), state_unit="")
    vars(plant).update(actuator_units=("",) * B.shape[1], sensor_units=("",) * C.shape[0])
    vars(plant).update(zip("ABCE", map(frozen, (A, B, C, E)), strict=True))
    vars(plant).update(E_is_definite=E_is_definite, notes=())
    return plant


def labels_of(plant: Plant) -> dict[str, Any]:
    """All that describes it but its matrices and its lags, as arguments for another plant."""
    return {name: getattr(plant, name) for name in _LABELS}


def require_plant(plant: object) -> None:
    if not isinstance(plant, Plant):
        raise InputError(
            f"Expected a Plant, not a {type(plant).__name__}. Make one with Plant(A, B, C, E)."
        )


def require_loop(plant: Plant, Q: sp.csr_array) -> None:
    if not plant.B.nnz or not (Q @ plant.C).nnz:
        raise InputError(f"{'C' if plant.B.nnz else 'B'} is zero, so there is no loop to close.")


def as_output_matrix(C: MatrixLike) -> sp.csr_array:
    """C as a matrix. A flat vector is one sensor, where for B it is one actuator."""
    matrix = as_matrix(C, "C")
    return matrix.T.tocsr() if np.ndim(C) == 1 else matrix


def check_system_matrices(system: dict[str, sp.csr_array]) -> None:
    """Refuse unless the matrices are square and of one size."""
    first = next(iter(system))
    n = system[first].shape[0]
    for name, matrix in system.items():
        rows, columns = matrix.shape
        if rows != columns or rows == 0:
            raise InputError(f"{name} is {rows} × {columns}, but must be square and not empty.")
        if rows != n:
            raise InputError(f"{name} has {rows} rows but {first} has {n}. {_BOUNDARY_HINT}")


def check_shapes(system: dict[str, sp.csr_array], B: sp.csr_array, C: sp.csr_array) -> None:
    """Refuse unless the square matrices, B's rows and C's columns all have one size."""
    check_system_matrices(system)
    first = next(iter(system))
    n = system[first].shape[0]
    for name, (size, other), side, thing in (
        ("B", B.shape, "rows", "actuators"),
        ("C", C.shape[::-1], "columns", "sensors"),
    ):
        if size != n:
            hint = f"Is {name} transposed?" if other == n else _BOUNDARY_HINT
            raise InputError(f"{name} has {size} {side} but {first} has {n}. {hint}")
        if other == 0:
            raise InputError(f"{name} is empty: the plant has no {thing}.")


def require_invertible(matrix: sp.csr_array, name: str) -> None:
    empty = np.flatnonzero(np.diff(matrix.indptr) == 0)
    if empty.size:
        raise InputError(
            f"{name} is singular: {empty.size} of its {matrix.shape[0]} rows are zero, first row "
            f"{empty[0]} (counted from 0). Remove constrained or massless nodes from every matrix."
        )
    if is_singular(matrix):
        raise InputError(
            f"{name} is singular: some of its rows depend on others. "
            "Eliminate the model's algebraic constraints first."
        )
