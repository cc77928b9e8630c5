"""A rectangle or a brick, and its matrices by finite elements or finite differences."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.models.poisson import laplace, mass

from bandlq_model.arrays import Floats, Indices, MatrixLike, as_count, as_dense, as_vector
from bandlq_model.errors import InputError
from bandlq_model.plant.mesh import Mesh

_ELEMENTS = {
    "triangle": (2, skfem.MeshTri),
    "quadrilateral": (2, skfem.MeshQuad),
    "tetrahedron": (3, skfem.MeshTet),
    "hexahedron": (3, skfem.MeshHex),
}
_DIFFERENCES = "difference"
_MOST_NODES = 2e7


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The matrices of ∫ u v, ∫ ∇u · ∇v and ∫ (velocity · ∇u) v on the free nodes."""

    mass: sp.csr_array
    stiffness: sp.csr_array
    convection: sp.csr_array
    mesh: Mesh


def box_ticks(nodes: Sequence[int], size: MatrixLike, fixed: bool) -> list[Floats]:
    """The coordinates along each axis, with `nodes` free ones and the fixed ends, if any."""
    nodes = nodes.tolist() if isinstance(nodes, np.ndarray) else nodes
    if not isinstance(nodes, list | tuple) or len(nodes) not in (2, 3):
        raise InputError(f"nodes must be 2 or 3 counts, such as (30, 30), not {nodes!r}.")
    counts = [as_count(count, "Each count of nodes", least=2) for count in nodes]
    if np.prod(counts, dtype=float) > _MOST_NODES:
        raise InputError(f"nodes = {tuple(counts)} makes over {_MOST_NODES:.0e} nodes.")
    lengths = as_vector(size, len(counts), "size", "dimension")
    if lengths.min() <= 0:
        raise InputError(f"size must be positive, not {lengths.min():g}.")
    return [np.linspace(0, end, n + 2 * fixed) for n, end in zip(counts, lengths, strict=True)]


def discretise_box(
    nodes: Sequence[int], size: MatrixLike, element: str | None, fixed: bool, velocity: MatrixLike
) -> Discretisation:
    ticks = box_ticks(nodes, size, fixed)
    lone = as_dense(velocity, "velocity").size == 1
    velocity = as_vector(velocity, len(ticks), "velocity", "dimension")
    if lone and velocity.any():
        raise InputError("velocity needs one component for each axis, such as (5, 0).")
    known = [name for name, (dimensions, _) in _ELEMENTS.items() if dimensions == len(ticks)]
    element = known[0] if element is None else element
    if element == _DIFFERENCES:
        return _by_differences(ticks, fixed, velocity)
    if element not in known:
        choices = ", ".join([*known, _DIFFERENCES])
        raise InputError(f"In {len(ticks)}D, element must be one of {choices}, not {element!r}.")
    return by_elements(_ELEMENTS[element][1].init_tensor(*ticks), fixed, velocity)


def by_elements(mesh: skfem.Mesh, fixed: bool, velocity: Floats) -> Discretisation:
    """Linear or multilinear elements on any mesh."""

    def drift(u: Any, v: Any, _: Any) -> Any:
        return np.tensordot(velocity, u.grad, 1) * v

    basis = skfem.Basis(mesh, mesh.elem(), intorder=2)
    free = mesh.interior_nodes() if fixed else np.arange(mesh.nvertices)
    M, K = (sp.csr_array(form.assemble(basis))[free][:, free] for form in (mass, laplace))
    V = sp.csr_array(M.shape)
    if velocity.any():
        V = sp.csr_array(skfem.BilinearForm(drift).assemble(basis))[free][:, free]
    return Discretisation(M, K, V, _picture(mesh, free))


def _by_differences(ticks: list[Floats], fixed: bool, velocity: Floats) -> Discretisation:
    """Central differences, each row times its node's volume so that inputs mean the same."""
    keep = slice(1, -1) if fixed else slice(None)
    volumes, curvatures, slopes = [], [], []
    for axis in ticks:
        h, n = axis[1], axis.size
        jump = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
        mean = abs(jump) / 2
        volumes.append(sp.diags_array(h * mean.sum(axis=0), format="csr")[keep, keep])
        curvatures.append((jump.T @ jump / h).tocsr()[keep, keep])
        slopes.append((mean.T @ jump).tocsr()[keep, keep])

    def along(axis: int, matrix: sp.csr_array) -> sp.csr_array:
        factors = [*volumes[:axis], matrix, *volumes[axis + 1 :]]
        return reduce(lambda left, right: sp.kron(left, right, format="csr"), factors)

    grid = np.meshgrid(*(axis[keep] for axis in ticks), indexing="ij")
    return Discretisation(
        along(0, volumes[0]),
        sum(along(axis, matrix) for axis, matrix in enumerate(curvatures)),
        sum(along(axis, velocity[axis] * matrix) for axis, matrix in enumerate(slopes)),
        Mesh(np.column_stack([coordinate.ravel() for coordinate in grid])),
    )


def _picture(mesh: skfem.Mesh, free: Indices) -> Mesh:
    if mesh.dim() == 3:
        return Mesh(mesh.p.T[free])
    corners = mesh.t if len(mesh.t) == 3 else np.hstack([mesh.t[:3], mesh.t[[0, 2, 3]]])
    inside = corners.T[np.isin(corners, free).all(axis=0)]
    return Mesh(mesh.p.T[free], np.searchsorted(free, inside) if inside.size else None)
