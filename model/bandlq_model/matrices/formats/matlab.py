"""MATLAB files, v5 to v7.

scipy's reader ends the process on a damaged type code, and unpacks a variable before it knows
its size. This one follows MathWorks' "MAT-File Format", and only ever slices checked buffers.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from bandlq_model.arrays import MatrixLike
from bandlq_model.files.limits import check_shape, check_unpacked
from bandlq_model.files.source import Source
from bandlq_model.matrices.contents import MATLAB_OBJECT, Contents, Opaque

NAME = "MATLAB"
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_OTHERS = {
    _CELL: Opaque("a cell array"),
    _OBJECT: MATLAB_OBJECT,
    _TEXT: Opaque("text"),
    _FUNCTION: Opaque("a function"),
}
_COMPLEX, _LOGICAL = 0x800, 0x200
_Element = tuple[int, memoryview]


def recognises(source: Source) -> bool:
    return source.data[124:128] in (b"\0\1IM", b"\1\0MI") or source.data[:8] == b"MATLAB 5"


def read(source: Source) -> Contents:
    if source.data[126:128] not in (b"IM", b"MI"):
        raise ValueError("its header has no byte order.")
    file = _File("<" if source.data[126:128] == b"IM" else ">")
    elements = list(file.elements(memoryview(source.data)[128:], padded=False))
    packed = [data for kind, data in elements if kind == _COMPRESSED]
    check_unpacked(sum(map(file.unpacked_size, packed)), len(source.data))
    variables: dict[str, MatrixLike] = {}
    for kind, data in elements:
        if kind == _COMPRESSED:
            kind, data = next(file.elements(file.unpack(data)))
        if kind != _MATRIX:
            raise ValueError(f"an element has type {kind} in place of a variable.")
        variables |= file.variables(data)
    variables.pop("", None)  # the workspace of objects and functions
    return Contents(f"{NAME} {'v7' if packed else 'v5 or v6'}", variables)


def checked_sparse(
    values: MatrixLike, rows: MatrixLike, starts: MatrixLike, m: int
) -> sp.csc_array:
    """MATLAB's sparse arrays, which may have room to spare, as a matrix with `m` rows."""
    check_shape(m, len(starts) - 1)
    stored = int(starts[-1])
    arrays = values[:stored], rows[:stored].astype(np.int64), starts.astype(np.int64)
    if (np.diff(arrays[2]) < 0).any():
        raise ValueError("the columns of a sparse matrix are out of order.")
    return sp.csc_array(arrays, shape=(m, len(starts) - 1))


class _File:
    def __init__(self, order: str) -> None:
        self._order = order

    def elements(self, data: memoryview, padded: bool = True) -> Iterator[_Element]:
        at = 0
        while at < len(data):
            if at + 8 > len(data):
                raise ValueError("it ends inside a tag.")
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # up to four bytes share the tag
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                size = 0
            elif at + 8 + size > len(data):
                raise ValueError(f"an element claims {size:,} bytes, of {len(data) - at - 8:,}.")
            else:
                yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + padded * (-size % 8)

    def unpacked_size(self, data: memoryview) -> int:
        tag = zlib.decompressobj().decompress(data[:4096], 8)
        return 8 + int(struct.unpack(f"{self._order}II", tag)[1])

    def unpack(self, data: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        whole = stream.decompress(data, self.unpacked_size(data) + 8)
        if not stream.eof:
            raise ValueError("a compressed variable does not end where it claims to.")
        return memoryview(whole)

    def variables(self, data: memoryview, name: str | None = None) -> dict[str, MatrixLike]:
        """One variable, or the fields of a struct."""
        parts = list(self.elements(data))
        if not parts:
            return {name or "": np.empty((0, 0))}
        flags = int(self._array(parts[0])[0])
        kind = flags & 0xFF
        if kind == _OPAQUE:
            return {name or _text(parts[1][1]): MATLAB_OBJECT}
        shape, name = self._array(parts[1]).tolist(), name or _text(parts[2][1])
        if kind in _OTHERS or not name:
            return {name: _OTHERS.get(kind)}
        if kind == _STRUCT:
            return self._fields(name, math.prod(shape), parts[3:])
        if not _SPARSE <= kind < _FUNCTION or min(shape) < 0:
            raise ValueError(f"{name} has an unknown class or size.")
        if kind == _SPARSE:
            rows, starts = self._array(parts[3]), self._array(parts[4])
            if flags & _LOGICAL and len(parts[5][1]) < 8 * int(starts[-1]):
                parts[5] = 2, parts[5][1]  # MATLAB tags these bytes as doubles
            if len(starts) != shape[1] + 1:
                raise ValueError(f"{name} has the wrong count of columns.")
        real, *imaginary = map(self._array, parts[5 if kind == _SPARSE else 3 :])
        if len(imaginary) != bool(flags & _COMPLEX):
            raise ValueError(f"{name} has the wrong count of parts.")
        values = real + 1j * imaginary[0] if imaginary else real
        values = values.astype(bool) if flags & _LOGICAL else values
        if kind == _SPARSE:
            return {name: checked_sparse(values, rows, starts, shape[0])}
        return {name: values.reshape(shape, order="F")}

    def _fields(self, name: str, count: int, parts: list[_Element]) -> dict[str, MatrixLike]:
        length, names = int(self._array(parts[0])[0]), parts[1][1]
        fields = [_text(names[at : at + length]) for at in range(0, len(names), length or 1)]
        if len(parts) - 2 != count * len(fields):
            raise ValueError(f"the struct {name} has the wrong count of fields.")
        found: dict[str, MatrixLike] = {}
        for at, (_, data) in enumerate(parts[2:]):
            item, field = divmod(at, len(fields))
            owner = name if count == 1 else f"{name}({item + 1})"
            found |= self.variables(data, f"{owner}.{fields[field]}")
        return found

    def _array(self, element: _Element) -> NDArray[Any]:
        kind, data = element
        if kind not in _TYPES:
            raise ValueError(f"an element has the unknown type {kind}.")
        return np.frombuffer(data, self._order + _TYPES[kind]).astype(_TYPES[kind])


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("utf-8", "replace")
