"""Read matrices from files. A format is told by its content, never by its suffix."""

import os
from pathlib import Path

import scipy.sparse as sp

from bandlq_model.arrays import MatrixLike, as_matrix
from bandlq_model.errors import InputError, located
from bandlq_model.readers import matlab, matrix_market, npz

# Each has NAME, recognises(head) and read(path).
_FORMATS = (matlab, matrix_market, npz)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a path, not a {type(path).__name__}.")
    return Path(path)


def read_bytes(path: Path, size: int = -1) -> bytes:
    """The first `size` bytes of a file, or all of it."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except IsADirectoryError:
        raise InputError("This is a folder, not a file.") from None
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}.") from None
    except ValueError:
        raise InputError("This is not a valid file name.") from None


def read_variables(path: Path) -> dict[str, MatrixLike]:
    """The file's variables by name. The name is empty in a format that holds one bare matrix."""
    with located(path):
        head = read_bytes(path, 128)
        if not head:
            raise InputError("The file is empty.")
        reader = next((reader for reader in _FORMATS if reader.recognises(head)), None)
        if reader is None:
            known = ", ".join(reader.NAME for reader in _FORMATS)
            raise InputError(f"The format is not one that bandlq reads: {known}.")
        try:
            variables: dict[str, MatrixLike] = reader.read(path)
            for value in variables.values():
                if sp.issparse(value) and value.format != "coo":
                    value.check_format(full_check=True)  # a wild index would crash scipy later
        except InputError:
            raise
        except Exception as error:  # the parsers raise a dozen types for a damaged file
            raise InputError(f"This {reader.NAME} file is damaged or cut short: {error}") from None
        return variables


def read_matrix(path: str | os.PathLike[str], name: str | None = None) -> sp.csr_array:
    """The one matrix in a file, or its variable `name`."""
    path = as_path(path)
    variables = read_variables(path)
    with located(path):
        if name is None and len(variables) == 1:
            (name,) = variables
        if name is None or name not in variables:
            wanted = "Name the one to read." if name is None else f"There is no {name!r}."
            raise InputError(f"The file holds {listing(variables)}. {wanted}")
        return as_matrix(variables[name], name or "The matrix")


def listing(variables: dict[str, MatrixLike]) -> str:
    return ", ".join(name or "one unnamed matrix" for name in variables) or "no variables"
