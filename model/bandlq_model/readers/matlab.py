"""MATLAB files, v5 to v7."""

from pathlib import Path

import scipy.io

from bandlq_model.arrays import MatrixLike
from bandlq_model.errors import InputError

NAME = "MATLAB (v5 to v7)"


def recognises(head: bytes) -> bool:
    return head[126:128] in (b"IM", b"MI") or head.startswith(b"MATLAB")


def read(path: Path) -> dict[str, MatrixLike]:
    with path.open("rb") as file:
        major, _ = scipy.io.matlab.matfile_version(file)
        if major == 2:
            raise InputError(
                "This is a MATLAB v7.3 file, which bandlq does not read. "
                "Save it again with save(name, '-v7')."
            )
        variables = scipy.io.loadmat(file, spmatrix=False)
    return {name: value for name, value in variables.items() if not name.startswith("__")}
