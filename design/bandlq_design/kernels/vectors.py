"""Operations on long vectors that numpy would do on one thread, or in several passes."""

from numba import prange

from bandlq_design.kernels import Array, threaded


@threaded
def gather(values: Array, index: Array, out: Array) -> None:
    """out = values[index]."""
    for i in prange(index.size):
        out[i] = values[index[i]]


@threaded
def gather_sum(values: Array, first: Array, second: Array, out: Array) -> None:
    """out = values[first] + values[second]."""
    for i in prange(first.size):
        out[i] = values[first[i]] + values[second[i]]


@threaded
def symmetric_outer(
    a: Array, b: Array, starts: Array, columns: Array, pair: Array, out: Array
) -> None:
    """out = a bᵀ + b aᵀ, packed on a pattern."""
    for i in prange(a.size):
        for entry in range(starts[i], starts[i + 1]):
            j = columns[entry]
            if j >= i:
                out[pair[entry]] = a[i] * b[j] + b[i] * a[j]
