"""From a variable as a file holds it to the matrix that it means."""

from dataclasses import dataclass, replace

import scipy.sparse as sp

from bandlq_model.arrays import MatrixLike, as_matrix
from bandlq_model.errors import InputError
from bandlq_model.matrices.contents import Opaque
from bandlq_model.matrices.headerless import DENSE, LAYOUTS, NODES, Listing
from bandlq_model.matrices.triangles import mirrored, triangle
from bandlq_model.notes import Notes
from bandlq_model.plant.numbering import Numbering

_CORNER = 1000  # rows that nearly always show a second triangle, at no cost


@dataclass(frozen=True)
class Hints:
    """The keys that settle what a file leaves open. None leaves it to the file and the model."""

    symmetric: bool | None = None
    layout: str | None = None
    index_base: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.symmetric, bool | None):
            raise InputError(f"symmetric must be true or false, not {self.symmetric!r}.")
        if self.layout not in (None, *LAYOUTS):
            raise InputError(f"layout must be one of {', '.join(LAYOUTS)}, not {self.layout!r}.")
        if self.index_base not in (None, 0, 1):
            raise InputError(f"index_base must be 0 or 1, not {self.index_base!r}.")


@dataclass(frozen=True, eq=False)
class Meaning:
    matrix: sp.csr_array
    notes: Notes
    open_ended: bool = False  # it has no header, so it may have more rows or columns of zeros
    half: str | None = None  # the one triangle that it lists, if nothing says what that means
    numbering: Numbering | None = None

    def mirror(self, reason: str) -> "Meaning":
        side = f"its {self.half}" if self.half else "one"
        note = f"It lists {side} triangle, which is mirrored: {reason}."
        return replace(self, matrix=mirrored(self.matrix), half=None, notes=[*self.notes, note])

    def settled(self) -> sp.csr_array:
        if self.half:
            raise InputError(
                f"It lists entries in the {self.half} triangle only, so it could be half of a "
                "symmetric matrix or the whole of a triangular one. Set symmetric = true to "
                "mirror them, or symmetric = false."
            )
        return self.matrix


def meaning(value: MatrixLike, name: str, hints: Hints, square: bool = False) -> Meaning:
    """`name` is for messages. `square` says that the model needs a square matrix."""
    if isinstance(value, Opaque):
        raise InputError(f"{name} is no matrix but {value.what}.")
    if not isinstance(value, Listing):
        matrix = as_matrix(value, name, copy=False)
        return Meaning(mirrored(matrix) if hints.symmetric else matrix, [])
    listed = value.read(hints.layout, hints.index_base, square or bool(hints.symmetric))
    if listed.layout == DENSE:
        return replace(meaning(listed.matrix, name, hints), notes=listed.notes)
    matrix = listed.matrix
    matrix.eliminate_zeros()
    half = triangle(matrix) if hints.symmetric is None else None
    found = Meaning(
        mirrored(matrix) if hints.symmetric else matrix, listed.notes, True, half, listed.numbering
    )
    if listed.layout == NODES and hints.symmetric is None and (half or _one_sided(matrix)):
        return found.mirror("that is how Abaqus writes a symmetric matrix")
    return found


def _one_sided(matrix: sp.csr_array) -> bool:
    """Whether no entry has its mirror image, as in a triangle whose rows were in another order."""
    for part in (matrix[:_CORNER, :_CORNER], matrix):
        pattern = part.astype(bool)
        on_diagonal = pattern.diagonal().sum()
        if pattern.multiply(pattern.T).nnz > on_diagonal:
            return False
    return bool(matrix.nnz > on_diagonal)
