"""MATLAB v7.3 files, which are HDF5 with every array transposed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bandlq_model.arrays import MatrixLike
from bandlq_model.errors import InputError
from bandlq_model.files.limits import check_unpacked
from bandlq_model.files.source import Source
from bandlq_model.matrices.contents import MATLAB_OBJECT, Contents, Opaque
from bandlq_model.matrices.formats.matlab import checked_sparse

NAME = "MATLAB v7.3"
_NUMERIC = ("double", "single", "logical", "int", "uint")
_OTHERS = {
    "cell": Opaque("a cell array"),
    "char": Opaque("text"),
    "function_handle": Opaque("a function"),
}


def recognises(source: Source) -> bool:
    return source.data[124:128] in (b"\0\2IM", b"\2\0MI") or source.data[:10] == b"MATLAB 7.3"


def read(source: Source) -> Contents:
    import h5py

    with source.open() as stream, h5py.File(stream) as file:
        nodes = dict(_walk(file, "", {file.id}))
        arrays = [array for node in nodes.values() for array in _arrays(node)]
        check_unpacked(sum(array.nbytes for array in arrays), len(source.data))
        if any(array.external or array.is_virtual for array in arrays):
            raise InputError("It keeps an array in another file, which MATLAB never does.")
        return Contents(NAME, {name: _value(node) for name, node in nodes.items()})


def _members(group: Any) -> dict[str, Any]:
    """Without MATLAB's own groups, and without links, which could lead to other files."""
    import h5py

    own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in own if not name.startswith("#")}


def _walk(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    for name, node in _members(group).items():
        if _class(node) != "struct" or hasattr(node, "dtype"):
            yield prefix + name, node
        elif node.id not in seen:
            seen.add(node.id)
            yield from _walk(node, f"{prefix}{name}.", seen)


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _arrays(node: Any) -> list[Any]:
    if not _class(node).startswith(_NUMERIC):
        return []
    return [node] if hasattr(node, "dtype") else list(_members(node).values())


def _value(node: Any) -> MatrixLike:
    kind = _class(node)
    if kind in ("", "struct"):
        return Opaque("a field of an array of structs. Save one struct alone")
    if not kind.startswith(_NUMERIC) or "MATLAB_object_decode" in node.attrs:
        return _OTHERS.get(kind, MATLAB_OBJECT)
    if "MATLAB_sparse" in node.attrs:
        parts = {name: _numbers(array).ravel() for name, array in _members(node).items()}
        values, rows = (parts.get(name, np.empty(0)) for name in ("data", "ir"))
        values = values.astype(bool) if kind == "logical" else values
        return checked_sparse(values, rows, parts["jc"], int(node.attrs["MATLAB_sparse"]))
    return np.empty((0, 0)) if node.attrs.get("MATLAB_empty") else _numbers(node).T


def _numbers(array: Any) -> MatrixLike:
    values = array[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
