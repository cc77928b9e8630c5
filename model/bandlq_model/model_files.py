"""Find a plant's matrices in one file or several."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import scipy.sparse as sp

from bandlq_model.arrays import MatrixLike, as_matrix
from bandlq_model.errors import InputError, located, writing
from bandlq_model.mesh import Mesh
from bandlq_model.plant import Plant
from bandlq_model.readers import as_path, listing, npz, read_matrix, read_variables
from bandlq_model.second_order import second_order_plant


class ModelFiles:
    """The variables of a main file, and the files beside it.

    `references` maps a role, such as "E", to a variable of the main file or to a file of its
    own. A leading minus negates. A role with no reference takes the variable of its own name,
    unless another role has claimed that variable.
    """

    def __init__(
        self, folder: Path, variables: dict[str, MatrixLike], references: Mapping[str, str]
    ) -> None:
        self._folder, self._variables, self._references = folder, variables, references
        self._claimed = {_split_sign(reference)[1] for reference in references.values()}
        first, second = references.keys() & {"E", "A"}, references.keys() & {"M", "D", "K"}
        if first and second:
            raise InputError(
                f"{min(first)} belongs to a first-order model and {min(second)} to a "
                "second-order one. Give either E and A, or M, D and K."
            )
        self.second_order = bool(second) or not (first or self._has("A") or not self._has("K"))

    def resolve(self, reference: str, role: str) -> sp.csr_array:
        """The matrix that `reference` names."""
        sign, name = _split_sign(reference)
        if name in self._variables:
            return sign * as_matrix(self._variables[name], role)
        if self._variables and not os.path.lexists(self._folder / name):
            raise InputError(
                f'{role} = "{reference}" names neither a file nor a variable. There is no file '
                f"{self._folder / name}, and the model file holds {listing(self._variables)}."
            )
        return sign * read_matrix(self._folder / name)

    def optional(self, role: str) -> sp.csr_array | None:
        return self.resolve(self._references.get(role, role), role) if self._has(role) else None

    def required(self, role: str) -> sp.csr_array:
        matrix = self.optional(role)
        if matrix is None:
            held = f"Its file holds {listing(self._variables)}. " if self._variables else ""
            place = {"B": " or place [actuators]", "C": " or place [sensors]"}.get(role, "")
            raise InputError(
                f"The model has no {role}. {held}In a problem file, "
                f'set {role} = "variable or file" under [model]{place}.'
            )
        return matrix

    def nodes(self) -> int:
        """How many nodes can carry an actuator or a sensor."""
        return int(self.required("K" if self.second_order else "A").shape[0])

    def plant(self, B: sp.csr_array | None = None, C: sp.csr_array | None = None) -> Plant:
        """The plant, with B and C in place of the model's own where they are given."""
        squares = [self.required(role) for role in ("MK" if self.second_order else "A")]
        B = self.required("B") if B is None else B
        if C is None:
            C = self.required("C")
            self._refuse_ambiguous_output(C, squares[0])
        if self.second_order:
            M, K = squares
            return second_order_plant(M, self.optional("D"), K, B, C, mesh=self._mesh())
        self._refuse_ignored_terms()
        return Plant(squares[0], B, C, self.optional("E"), mesh=self._mesh())

    def _has(self, role: str) -> bool:
        return role in self._references or (role in self._variables and role not in self._claimed)

    def _mesh(self) -> Mesh | None:
        if "points" not in self._references:
            # As `save_plant` writes them. In other files the names may mean something else.
            with suppress(InputError):
                mesh = Mesh(self.required("points"), self._variables.get("triangles"))
                if len(mesh.points) == self.nodes():
                    return mesh
            return None
        triangles = self.required("triangles") if "triangles" in self._references else None
        return Mesh(self.required("points"), triangles)

    def _refuse_ambiguous_output(self, C: sp.csr_array, square: sp.csr_array) -> None:
        named = "C" in self._references
        if self.second_order and not named and not self._has("D") and C.shape == square.shape:
            raise InputError(
                "The variable C could be the output or the damping. In a problem file, set "
                'C = "C" or D = "C" under [model].'
            )

    def _refuse_ignored_terms(self) -> None:
        """Refuse where leaving a variable out would quietly give another plant."""
        if not self._has("E") and self._has("M") and self.required("M").nnz:
            raise InputError(
                "The model has an M but no E. If M is the mass matrix, "
                'set E = "M" under [model] in a problem file.'
            )
        if "A" not in self._references and self._has("D") and self.required("D").nnz:
            raise InputError(
                "The model has a feedthrough D, but bandlq takes y = C x only. To leave D out, "
                'set A = "A" under [model] in a problem file.'
            )


def load_plant(path: str | os.PathLike[str]) -> Plant:
    """The plant in a file with the variables E, A, B, C or M, D, K, B, C. E and D may be absent."""
    path = as_path(path)
    variables = read_variables(path)
    with located(path):
        return ModelFiles(path.parent, variables, {}).plant()


def plant_variables(plant: Plant) -> dict[str, MatrixLike]:
    """The plant's matrices and mesh, under the names that files give them."""
    variables = {"E": plant.E, "A": plant.A, "B": plant.B, "C": plant.C}
    if plant.mesh is not None:
        variables["points"] = plant.mesh.points
        if plant.mesh.triangles is not None:
            variables["triangles"] = plant.mesh.triangles
    return variables


def save_plant(plant: Plant, path: str | os.PathLike[str]) -> None:
    """Write the plant as an npz file that `load_plant` and problem files read."""
    with writing(path), as_path(path).open("wb") as file:
        npz.write(file, plant_variables(plant))


def _split_sign(reference: str) -> tuple[float, str]:
    name = reference.strip()
    return (-1.0, name[1:].strip()) if name.startswith(("-", "−")) else (1.0, name)
