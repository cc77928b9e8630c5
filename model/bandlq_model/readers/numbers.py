"""Lines of numbers, read strictly and fast.

scipy's Matrix Market parser converts them. On its own it reads "1,5", "1.5D3" or "1.5.3" as far as
they look like a number, and skips what is left of a line, so every line's shape is checked first.
"""

import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

from bandlq_model.errors import InputError
from bandlq_model.notes import Doubt, Notes, count
from bandlq_model.readers.limits import MOST_ROWS, check_shape
from bandlq_model.readers.shapes import shapes
from bandlq_model.readers.source import Data
from bandlq_model.readers.text import line_at, lines

_BLOCK = 2**20
_NUMBER = re.compile(rb"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_COMPLEX = re.compile(rb"\(?[-+.\deE]*\d\.?[ij]\)?")
_LEADING_PLUS = re.compile(rb"(?<![eE])\+")
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(rb"(\.\d+)([+-][123]\d\d)(?![\d.])")
_MACHINE_WRITTEN = 8  # characters


@dataclass(frozen=True)
class Dialect:
    """How numbers are written. Without a `separator`, blanks separate them."""

    separator: bytes = b""
    decimal_comma: bool = False
    fortran: bool = True

    def standard(self, text: bytes) -> bytes:
        """The same lines with blanks between C's numbers."""
        if self.fortran and (b"D" in text or b"d" in text):
            text = text.translate(bytes.maketrans(b"Dd", b"ee"))
        if self.decimal_comma:  # a point could only group thousands, and must not pass
            text = text.translate(bytes.maketrans(b",.", b".,"))
        if self.separator:
            text = text.replace(self.separator, b" ").replace(b'"', b" ")
        return text

    def fields(self, line: bytes) -> list[bytes]:
        """The fields of a line as they are written. An empty one at the end does not count."""
        if not self.separator:
            return line.split()
        fields = [field.strip().strip(b'"') for field in line.split(self.separator)]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def is_number(self, field: bytes) -> bool:
        return bool(_NUMBER.fullmatch(self.standard(field)))

    def repaired(self, text: bytes) -> bytes:
        return _BARE_EXPONENT.sub(rb"\1e\2", text) if self.fortran else text


@dataclass(frozen=True, eq=False)
class Rows:
    """Numbers by column, and the way back from a row to its line."""

    columns: list[NDArray[Any]]
    indexed: float  # the share of rows written as integers with a decimal number at the end
    text: Data
    start: int
    dialect: Dialect

    @property
    def size(self) -> int:
        return self.columns[0].size

    def line(self, row: int) -> int:
        filled = (end for line, end in lines(self.text, self.start) if self.dialect.fields(line))
        return line_at(self.text, next(islice(filled, row, None)) - 1)


def read_rows(
    text: Data, start: int, width: int | None, dialect: Dialect, end: int | None = None
) -> Rows:
    """The lines of text[start:end], each with `width` numbers. With None, all in one column."""
    spans = list(_spans(text, start, len(text) if end is None else end))

    def check(span: tuple[int, int]) -> tuple[Counter[bytes], bool]:
        block = _block(text, *span)
        found = shapes(block)
        if any(_fault(shape, width, dialect) for shape in found):
            found = shapes(dialect.repaired(block))
            if any(_fault(shape, width, dialect) for shape in found):
                _refuse(text, span[0], width, dialect)
            return found, True
        return found, False

    # The first block goes alone, so that a file of another kind fails at once.
    checked = [check(span) for span in spans[:1]]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        checked += pool.map(check, spans[1:])
    found: Counter[bytes] = Counter()
    for counts, _ in checked:
        found.update(counts)
    rows = [(dialect.standard(shape).split(), times) for shape, times in found.items()]
    rows = [(fields, times) for fields, times in rows if fields]
    total = sum(len(fields) * times for fields, times in rows)
    check_shape(0, 0, total // (width or 1))
    whole = [(f, times) for f, times in rows if all(x in (b"0", b"-0") for x in f[:-1])]
    indexed = sum(times for fields, times in whole if fields[-1].lstrip(b"+-") != b"0")
    plus = any(field.startswith(b"+") for fields, _ in rows for field in fields)

    def blocks() -> Iterator[bytes]:
        for span, (_, repair) in zip(spans, checked, strict=True):
            block = _block(text, *span)
            block = dialect.standard(dialect.repaired(block) if repair else block)
            yield _LEADING_PLUS.sub(b"", block) if plus else block

    columns = None
    if total and width == 3 and len(whole) == len(rows):
        with suppress(ValueError, OverflowError):  # the first two columns are no indices from 1
            matrix = _parse(b"coordinate", (MOST_ROWS, MOST_ROWS, total // 3), blocks())
            columns = [matrix.row + 1, matrix.col + 1, matrix.data]
    if columns is None:
        apart = bytes.maketrans(b" \t\r\v\f", b"\n" * 5)
        values = np.empty(0)
        if total:
            values = _parse(b"array", (total, 1), (block.translate(apart) for block in blocks()))
        columns = list(values.reshape(-1, width or 1).T)
    result = Rows(columns, indexed * (width or 1) / max(total, 1), text, start, dialect)
    for column in columns:
        if not np.isfinite(column).all():
            where = f"Line {result.line(int(np.isinf(column).argmax()))}" if width else "It"
            raise InputError(f"{where} holds a number too large for double precision.")
    return result


def check_last_line(text: Data, start: int, dialect: Dialect) -> Notes:
    """Refuse a last number that looks cut short, and doubt one that could be."""
    if not text[-1:].strip():
        return []
    tail = text[max(start, len(text) - 2**16) :].splitlines()[-50:]
    ends = [fields[-1].lstrip(b"+-") for line in tail if (fields := dialect.fields(line))]
    sizes = [len(end) for end in ends[:-1]]
    if not ends or set(sizes) == {len(ends[-1])}:
        return []
    line = line_at(text, len(text))
    if sizes and min(sizes) >= _MACHINE_WRITTEN and len(ends[-1]) < min(sizes):
        raise InputError(
            f"Line {line} has no line end, and its last number is shorter than the others: the "
            "file is damaged or cut short. If it is whole, end it with a line break."
        )
    return [Doubt(f"Line {line} has no line end, so its last number may be cut short.")]


def _spans(text: Data, start: int, end: int) -> Iterator[tuple[int, int]]:
    while start < end:
        stop = text.find(b"\n", min(start + _BLOCK, end), end) + 1 or end
        yield start, stop
        start = stop


def _block(text: Data, start: int, end: int) -> bytes:
    block = text[start:end]
    return block if block.endswith(b"\n") else block + b"\n"


def _fault(line: bytes, width: int | None, dialect: Dialect) -> str | None:
    fields = dialect.fields(line)
    for field in dict.fromkeys(fields):
        if dialect.is_number(field):
            continue
        if _COMPLEX.fullmatch(field):
            return "holds a complex number. bandlq takes real models only."
        if field.lstrip(b"+-").lower() in (b"nan", b"inf", b"infinity"):
            return f"holds {field.decode()}. Every entry must be finite."
        if not field:
            return "has an empty field. Write 0 for zero."
        example = "1,5e3, as its other lines do" if dialect.decimal_comma else "1.5e3"
        shown = field[:30].decode(errors="replace")
        return f"holds {shown!r}, which is not a number. Write numbers as {example}."
    if fields and width and len(fields) != width:
        return f"has {count(len(fields), 'number')}, not {width}: it is damaged or cut short."
    return None


def _refuse(text: Data, start: int, width: int | None, dialect: Dialect) -> None:
    for line, end in lines(text, start):
        if fault := _fault(dialect.repaired(line), width, dialect):
            cut = " The file is damaged or cut short." if text[end - 1 : end] != b"\n" else ""
            raise InputError(f"Line {line_at(text, end - 1)} {fault}{cut * ('cut' not in fault)}")


def _parse(layout: bytes, sizes: tuple[int, ...], blocks: Iterable[bytes]) -> Any:
    header = b"%%MatrixMarket matrix " + layout + b" real general\n"
    header += " ".join(map(str, sizes)).encode() + b"\n"
    return scipy.io.mmread(_Stream(chain([header], blocks)), spmatrix=False)


class _Stream:
    """Blocks as one file, so that the text is never in memory twice."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._read = blocks, io.BytesIO().read

    def read(self, size: int = -1) -> bytes:
        if piece := self._read(size):
            return piece
        self._read = io.BytesIO(next(self._blocks, b"")).read
        return self._read(size)
