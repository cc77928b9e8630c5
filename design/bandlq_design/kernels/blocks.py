"""One small dense solve for each row of a sparse matrix."""

import numpy as np
import scipy.sparse as sp
from numba import prange

from bandlq_design.kernels import Array, Parts, from_parts, parts, threaded, threads

_LEAST_PIVOT = 1e-13  # of its diagonal entry; a smaller one is rounding, and its unknown is zero


def solve_blocks(normal: sp.csr_array, loads: sp.csr_array) -> sp.csr_array:
    """For each row of `loads`, with the stored columns J, the x with normal[J, J] x = row[J].

    `normal` is symmetric and positive semidefinite.
    """
    starts, columns, values = parts(loads)
    values, longest = values.copy(), int(np.diff(loads.indptr).max())
    work = np.empty((threads(), longest, longest))
    _solve_blocks(parts(normal), starts, columns, values, work)
    return from_parts(starts, columns, values, loads.shape[1])


@threaded
def _solve_blocks(normal: Parts, starts: Array, columns: Array, x: Array, work: Array) -> None:
    normal_starts, normal_columns, normal_values = normal
    rows, n, shares = starts.size - 1, normal_starts.size - 1, work.shape[0]
    for share in prange(shares):
        L, spread = work[share], np.empty(n)
        for row in range(share * rows // shares, (share + 1) * rows // shares):
            first, size = np.int64(starts[row]), np.int64(starts[row + 1] - starts[row])
            for i in range(size):  # a row of Cholesky's L, and of L⁻¹ x
                node = columns[first + i]
                for j in range(i + 1):
                    spread[columns[first + j]] = 0.0
                for entry in range(normal_starts[node], normal_starts[node + 1]):
                    spread[normal_columns[entry]] = normal_values[entry]
                for j in range(i + 1):
                    total = spread[columns[first + j]]
                    for k in range(j):
                        total -= L[i, k] * L[j, k]
                    if j < i:
                        L[i, j] = total / L[j, j]
                        x[first + i] -= L[i, j] * x[first + j]
                    else:
                        L[i, i] = np.sqrt(total) if total > _LEAST_PIVOT * spread[node] else np.inf
                x[first + i] /= L[i, i]
            for i in range(size - 1, -1, -1):
                x[first + i] /= L[i, i]
                for j in range(i):
                    x[first + j] -= L[i, j] * x[first + i]
