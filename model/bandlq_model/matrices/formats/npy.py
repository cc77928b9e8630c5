"""One NumPy array."""

import math
from typing import IO

import numpy as np

from bandlq_model.arrays import MatrixLike
from bandlq_model.errors import InputError
from bandlq_model.files.limits import check_shape
from bandlq_model.files.source import Source
from bandlq_model.matrices.contents import Contents

NAME = "npy"


def recognises(source: Source) -> bool:
    return source.data[:6] == np.lib.format.MAGIC_PREFIX


def read(source: Source) -> Contents:
    with source.open() as file:
        return Contents(NAME, {"": read_array(file, len(source.data), "The array")})


def read_array(file: IO[bytes], size: int, name: str) -> MatrixLike:
    """The array in a file of `size` bytes, which numpy would allocate on its header's word."""
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            f"{name} is a pickled object, and bandlq never unpickles. numpy.savez pickles a "
            "sparse matrix: save each one with scipy.sparse.save_npz instead."
        )
    check_shape(0, 0, math.prod(shape))
    claimed, held = math.prod(shape) * dtype.itemsize, size - file.tell()
    if claimed != held:
        raise ValueError(f"{name} claims {claimed:,} bytes, and has {held:,}.")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
