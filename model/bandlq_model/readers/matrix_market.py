"""Matrix Market files."""

import io
from codecs import BOM_UTF8
from pathlib import Path

import scipy.io

from bandlq_model.arrays import MatrixLike

NAME = "Matrix Market"
_BANNER = b"%%MatrixMarket"


def recognises(head: bytes) -> bool:
    return head.removeprefix(BOM_UTF8).lower().startswith(_BANNER.lower())


def read(path: Path) -> dict[str, MatrixLike]:
    # Given a path, scipy would pick a decompressor by the suffix.
    content = path.read_bytes().removeprefix(BOM_UTF8)
    stream = io.BytesIO(b"".join([_BANNER, memoryview(content)[len(_BANNER) :], b"\n"]))
    return {"": scipy.io.mmread(stream, spmatrix=False)}
