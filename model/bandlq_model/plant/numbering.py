"""The user's own node and degree of freedom for each row of a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandlq_model.arrays import Indices
from bandlq_model.errors import InputError
from bandlq_model.wording import some

MOST_DOFS = 128
TEMPERATURE = 11
# Ansys's labels, as the numbers that Abaqus and CalculiX use.
_DOF_NAMES = {
    **{"ux": 1, "uy": 2, "uz": 3, "x": 1, "y": 2, "z": 3, "u1": 1, "u2": 2, "u3": 3},
    **{"rotx": 4, "roty": 5, "rotz": 6, "ur1": 4, "ur2": 5, "ur3": 6, "warp": 7, "pres": 8},
    **{"volt": 9, "temp": TEMPERATURE, "tbot": TEMPERATURE, "ttop": 12},
}


def as_dof(value: object) -> int:
    """A degree of freedom from its number, or from a label such as UZ."""
    word = str(value).strip().lower()
    if word.isdecimal() and int(word) < MOST_DOFS:
        return int(word)
    if word not in _DOF_NAMES:
        raise InputError(f"{value!r} is no degree of freedom. Give its number, or UX to ROTZ.")
    return _DOF_NAMES[word]


@dataclass(frozen=True, eq=False)
class Numbering:
    """A node for each row, and a degree of freedom if the model names those."""

    nodes: Indices
    dofs: Indices | None = None

    @classmethod
    def union(cls, lists: list[tuple[Any, Any]]) -> tuple["Numbering", list[Indices]]:
        """The distinct labels in lists of (nodes, dofs), in rising order, and each one's row."""
        low, first = (int(min(each[side].min() for each in lists)) for side in (0, 1))
        high, last = (int(max(each[side].max() for each in lists)) for side in (0, 1))
        each_node = last - first + 1
        span = (high - low + 1) * each_node
        small = span <= 16 * sum(nodes.size for nodes, _ in lists) and span < 2**31
        keys = []
        for nodes, dofs in lists:
            key = np.subtract(nodes, low, dtype=np.int32 if small else np.int64, casting="unsafe")
            key *= each_node
            keys.append(np.add(key, dofs - first, out=key, casting="unsafe"))
        if small:  # no need to sort
            present = np.zeros(span, bool)
            for key in keys:
                present[key] = True
            distinct, row = np.flatnonzero(present), np.cumsum(present, dtype=np.int32) - 1
            rows = [row[key] for key in keys]
        else:
            distinct = np.unique(np.concatenate(keys))
            rows = [np.searchsorted(distinct, key).astype(np.int32) for key in keys]
        return cls(distinct // each_node + low, distinct % each_node + first), rows

    def __getitem__(self, rows: Indices) -> "Numbering":
        return Numbering(self.nodes[rows], None if self.dofs is None else self.dofs[rows])

    @property
    def size(self) -> int:
        return self.nodes.size

    @property
    def is_distinct(self) -> bool:
        return bool(np.diff(self._sorted[0]).all())

    def describe(self, row: int) -> str:
        dof = "" if self.dofs is None else f", dof {self.dofs[row]}"
        return f"node {self.nodes[row]}{dof}"

    def row(self, node: int, dof: int | None = None) -> int:
        """The row of a node. `dof` may be left out if the node has only one."""
        keys, order = self._sorted
        span = np.array([node, node + 1]) * MOST_DOFS if abs(node) < 2**40 else [0, 0]
        rows = order[slice(*np.searchsorted(keys, span))]
        if not rows.size:
            low, high = self.nodes.min(), self.nodes.max()
            gaps = "" if np.unique(self.nodes).size == high - low + 1 else ", with gaps"
            raise InputError(f"There is no node {node}. The nodes are {low} to {high}{gaps}.")
        if self.dofs is None:
            if dof is not None:
                raise InputError(
                    "The model does not say which rows are which degree of freedom. Set dofs "
                    "under [model] to its map of nodes, or to how many each node has."
                )
            return int(rows[0])
        wanted = rows if dof is None else rows[self.dofs[rows] == dof]
        if wanted.size != 1:
            advice = "Give a dof." if dof is None else f"It has no dof {dof}."
            held = some(self.dofs[rows])
            raise InputError(f"Node {node} has the degrees of freedom {held}. {advice}")
        return int(wanted[0])

    @cached_property
    def _sorted(self) -> tuple[NDArray[np.int64], Indices]:
        keys = self.nodes.astype(np.int64) * MOST_DOFS + (0 if self.dofs is None else self.dofs)
        order = np.argsort(keys, kind="stable")
        return keys[order], order
