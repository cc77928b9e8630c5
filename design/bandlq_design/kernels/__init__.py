"""Threaded numba kernels, cached on disk.

A sparse matrix reaches a kernel as the tuple that `parts` makes. Each kernel cuts its rows into
one contiguous share a thread, and no result depends on the number of threads.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import cache, lru_cache
from threading import Lock
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numba
import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS that `one_blas_thread` must find)
import scipy.sparse as sp
from numba.core import event
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from bandlq_design.progress import Progress

Array: TypeAlias = NDArray[Any]
Parts: TypeAlias = tuple[Array, Array, Array]
_WORTH_THREADS = 1500
_TURN = Lock()
_P = ParamSpec("_P")
_R = TypeVar("_R")


def serial(function: Callable[_P, _R]) -> Callable[_P, _R]:
    return _kernel(function, parallel=False)


def reassociated(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """A serial kernel whose sums may be taken in any order, so that they fill the vector units."""
    return _kernel(function, parallel=False, fastmath={"reassoc", "contract"})


def threaded(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Only Python may call it. Calls take turns, since numba's plainest thread pool needs that."""
    kernel = _kernel(function, parallel=True)

    def in_turn(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        with _TURN:
            return kernel(*arguments, **keywords)

    return in_turn


def _kernel(function: Callable[_P, _R], parallel: bool, **options: Any) -> Callable[_P, _R]:
    kernel = numba.njit(error_model="numpy", parallel=parallel, nogil=True, **options)(function)
    with suppress(RuntimeError):  # no folder is writable, so compile in every process
        kernel.enable_caching()
    return cast("Callable[_P, _R]", kernel)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def on_start(self, _event: object) -> None:
        self._progress("Compiling the kernels, which only the first run has to")

    def on_end(self, _event: object) -> None:
        pass


@contextmanager
def announcing_compilation(progress: Progress) -> Iterator[None]:
    """Explain the wait where a kernel is not in the cache yet."""
    with event.install_listener("numba:compile", _CompileNotice(progress)):
        yield


def threads() -> int:
    return int(numba.get_num_threads())


def all_threads() -> int:
    """The most that `threads` can be, which NUMBA_NUM_THREADS sets."""
    return int(numba.config.NUMBA_NUM_THREADS)


def unsigned(indices: Array) -> Array:
    """Indices as uint32, which spares numba its test for negative ones."""
    return indices.astype(np.int32, copy=False).view(np.uint32)


def parts(matrix: sp.csr_array) -> Parts:
    """(row starts, columns, values) of a CSR matrix."""
    return unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data


def writable_parts(matrix: sp.csr_array) -> Parts:
    """A read-only array is another type to numba, which would compile the kernel twice."""
    starts, columns, values = (
        each if each.flags.writeable else each.copy() for each in parts(matrix)
    )
    return starts, columns, values


def from_parts(starts: Array, columns: Array, values: Array, width: int) -> sp.csr_array:
    """The CSR matrix that shares these arrays."""
    matrix = with_values(_empty(starts.size - 1, width), values)
    matrix.indices, matrix.indptr = columns.view(np.int32), starts.view(np.int32)
    return matrix


@lru_cache(32)
def _empty(rows: int, width: int) -> sp.csr_array:
    """Never used itself, so that scipy has noted nothing about the order of its entries."""
    matrix = sp.csr_array((rows, width))
    matrix.indptr = None  # each copy gets its own
    return matrix


def with_values(pattern: sp.csr_array, values: Array) -> sp.csr_array:
    """The matrix on that pattern, without the checks that take scipy longer than a small kernel."""
    matrix = copy(pattern)
    matrix.data = values
    return matrix


def row_starts(counts: Array) -> Array:
    """CSR row starts from the length of each row."""
    starts = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    if starts[-1] > np.iinfo(np.int32).max:
        raise MemoryError("a sparse matrix would have more than 2³¹ entries")
    return starts.astype(np.uint32)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Idle BLAS threads spin, and starve the kernels."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def threads_for(states: int) -> Iterator[None]:
    """One thread for a small plant, where more gain nothing and lose much to a busy machine."""
    before = threads()
    numba.set_num_threads(1 if states < _WORTH_THREADS else before)
    try:
        with one_blas_thread():
            yield
    finally:
        numba.set_num_threads(before)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # scanning the loaded libraries takes milliseconds
