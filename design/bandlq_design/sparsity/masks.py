"""Where sums and products of sparse matrices can have entries.

A mask is a Boolean matrix. Only its stored positions count, so nothing can cancel or overflow.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

import numpy as np
import scipy.sparse as sp

from bandlq_design.kernels.products import masked_product, product_pattern
from bandlq_model.errors import InputError

MOST_ENTRIES = 1e9  # of Z; the kernels index with 32 bits
_MOST_IN_A_PRODUCT = 4e8  # a residual takes about 35 bytes an entry


@contextmanager
def within_memory(advice: str) -> Iterator[None]:
    """Report a product that is too large as the user's choice, with what to change."""
    try:
        yield
    except MemoryError as error:
        raise InputError(f"This needs too much memory: {error}. {advice}") from None


def identity(n: int) -> sp.csr_array:
    return sp.eye_array(n, format="csr")


def product(*factors: sp.csr_array) -> sp.csr_array:
    """The mask of a product, from left to right."""
    return reduce(lambda left, right: product_pattern(left, right, _MOST_IN_A_PRODUCT), factors)


def union(*terms: sp.csr_array) -> sp.csr_array:
    """The mask of a sum."""
    masks = (
        sp.csr_array((np.ones(term.nnz, bool), term.indices, term.indptr), shape=term.shape)
        for term in terms
    )
    return reduce(lambda left, right: left + right, masks)


def symmetric(*terms: sp.csr_array) -> sp.csr_array:
    """The mask of the terms, their transposes and the identity, with sorted rows."""
    mask = union(identity(terms[0].shape[0]), *terms).T.tocsr()  # transposing sorts in linear time
    return mask + mask.T


def powers(matrix: sp.csr_array, highest: int) -> sp.csr_array:
    """The mask of I + M + … + M^highest."""
    mask = union(identity(matrix.shape[0]))
    step = union(mask, matrix)
    for _ in range(highest):
        mask, before = product(mask, step), mask.nnz
        if mask.nnz == before:
            break
    return mask


def on_mask(matrix: sp.csr_array, mask: sp.csr_array) -> sp.csr_array:
    """The entries of `matrix` on the mask, in its storage order and with zeros stored."""
    return masked_product(identity(matrix.shape[0]), matrix, mask)
