"""Matrix Market files."""

import codecs
import io
import re
from pathlib import Path

import scipy.io

from bandlq_model.arrays import MatrixLike
from bandlq_model.errors import InputError

NAME = "Matrix Market"
_BANNER = b"%%MatrixMarket"
_COMMENTS = re.compile(rb"(?:\s*%[^\n]*)*")
# Digits, blanks, and the letters of an exponent, "nan" and "inf".
_NUMERIC = b"0123456789+-.eE \t\r\nnNaAiIfF"


def recognises(head: bytes) -> bool:
    return _plain(head).lower().startswith(_BANNER.lower())


def read(path: Path) -> dict[str, MatrixLike]:
    content = _plain(path.read_bytes())
    header = _COMMENTS.match(content)
    start = header.end() if header else 0
    # scipy would quietly read "1,5" and "1.5D+03" as far as they look like a number.
    if stray := content[start:].translate(None, _NUMERIC)[:1]:
        line = content.count(b"\n", 0, content.index(stray, start)) + 1
        raise InputError(
            f"Line {line} holds {stray.decode('latin-1')!r}, which is not part of a number. "
            "Write numbers as 1.5e3, with a decimal point."
        )
    # Given a path, scipy would pick a decompressor by the suffix. And it would cut 1.5 to 1 in a
    # file that calls itself integer.
    banner = content[len(_BANNER) : start].replace(b" integer ", b" real ", 1)
    stream = io.BytesIO(b"".join([_BANNER, banner, memoryview(content)[start:], b"\n"]))
    matrix = scipy.io.mmread(stream, spmatrix=False)
    layout, _, symmetry = banner.lower().split()[1:4]
    if layout == b"array" and symmetry != b"general":  # scipy pads a short triangle with zeros
        n = len(matrix)
        expected = n * (n + (-1 if symmetry == b"skew-symmetric" else 1)) // 2
        if (found := len(content[start:].split()) - 2) != expected:
            raise ValueError(f"it has {found} of its {expected} values.")
    return {"": matrix}


def _plain(content: bytes) -> bytes:
    """One byte for each ASCII character, and no byte-order mark."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)
