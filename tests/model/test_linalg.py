import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from bandlq_model.linalg import is_symmetric_positive_definite
from tests.support.plants import rod


@given(st.integers(1, 40), st.integers(0, 2**31), st.sampled_from([-1e-6, -1e-2, 0, 1e-6, 1e-2]))
def test_the_verdict_follows_the_smallest_eigenvalue(n, seed, smallest):
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.standard_normal((n, n)))[0]
    M = rotation * np.append(rng.uniform(0.1, 10, n - 1), smallest) @ rotation.T
    units = 10.0 ** rng.uniform(-6, 6, n)
    assert is_symmetric_positive_definite(sp.csr_array(M * np.outer(units, units))) == (
        smallest > 0
    )


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_one_faint_negative_eigenvalue_among_thousands_is_found(factor):
    n = 2000
    smallest = 4 * np.sin(np.pi / (2 * n + 2)) ** 2
    M = -rod(n).A - factor * smallest * sp.eye_array(n)
    assert is_symmetric_positive_definite(M.tocsr()) == (factor < 1)
