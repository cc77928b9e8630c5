"""NumPy archives.

An archive holds dense arrays by name, or one matrix from `scipy.sparse.save_npz`, or several
sparse matrices, each as the CSR arrays `NAME.data`, `NAME.indices`, `NAME.indptr`, `NAME.shape`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse as sp

from bandlq_model.arrays import MatrixLike
from bandlq_model.errors import InputError

NAME = "npz"
_CSR_PARTS = ("data", "indices", "indptr", "shape")


def recognises(head: bytes) -> bool:
    return head.startswith(b"PK")


def read(path: Path) -> dict[str, MatrixLike]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        if {"format", "shape", "data"} <= set(archive):
            file.seek(0)
            return {"": sp.csr_array(_checked(sp.load_npz(file)))}
        variables = {name: _array(archive, name) for name in archive}
    for name in [key.removesuffix(".indptr") for key in variables if key.endswith(".indptr")]:
        *arrays, shape = (variables.pop(f"{name}.{part}") for part in _CSR_PARTS)
        variables[name] = sp.csr_array(tuple(arrays), shape=tuple(shape))
    return variables


def write(file: Path | IO[bytes], variables: Mapping[str, MatrixLike]) -> None:
    """Write dense and sparse variables so that `read` gives them back."""
    arrays: dict[str, MatrixLike] = {}
    for name, value in variables.items():
        if sp.issparse(value):
            matrix = value.tocsr()
            arrays |= {f"{name}.{part}": getattr(matrix, part) for part in _CSR_PARTS}
        else:
            arrays[name] = value
    np.savez(file, allow_pickle=False, **arrays)


def _checked(matrix: sp.sparray) -> sp.sparray:
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _array(archive: Mapping[str, MatrixLike], name: str) -> MatrixLike:
    try:
        return archive[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(
            f"{name} is a pickled object, and bandlq never unpickles. numpy.savez pickles a "
            "sparse matrix: save each one with scipy.sparse.save_npz instead."
        ) from None
