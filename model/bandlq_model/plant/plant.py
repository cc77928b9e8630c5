"""The plant E x' = A x + B u, y = C x."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import MatrixLike, as_matrix, frozen
from bandlq_model.errors import InputError
from bandlq_model.linalg import is_singular, is_symmetric_positive_definite
from bandlq_model.plant.mesh import Mesh
from bandlq_model.plant.names import Names, as_names, label
from bandlq_model.plant.numbering import Numbering

_BOUNDARY_HINT = "Was a boundary node removed from only one of them?"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Plant:
    """E x' = A x + B u, y = C x, with E invertible. Without E, it is the identity.

    The matrices may be any numpy or scipy.sparse type. They are copied into read-only CSR arrays.
    `mesh` says where the states lie, for pictures only. The names appear in messages, plots and
    topics. A plant from a file also has the file's `numbering` of its states, where that is not
    0, 1, 2, …, and `notes` on how the file was read.

    >>> Plant([[-2, 1], [1, -2]], B=[1, 0], C=[0, 1])
    Plant(states=2, actuators=1, sensors=1)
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
        }
        definite = is_symmetric_positive_definite(E)
        if not definite:
            require_invertible(E, "E")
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

    def actuator(self, index: int) -> str:
        """How a message names an actuator: actuator "H1", or actuator 0."""
        return label("actuator", self.actuator_names, index)

    def sensor(self, index: int) -> str:
        return label("sensor", self.sensor_names, index)

    def state(self, index: int) -> str:
        if self.numbering is None:
            return f"state {index} (counted from 0)"
        return self.numbering.describe(index)

    def __repr__(self) -> str:
        return f"Plant(states={self.states}, actuators={self.actuators}, sensors={self.sensors})"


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
