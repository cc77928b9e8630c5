"""Maps whose eigenvalues are known, because they are built from them."""

import numpy as np
import pytest
import scipy.sparse as sp

from bandlq_design.spectra.arpack import outermost_eigenvalue
from bandlq_design.spectra.spectral_radius import Effort, rough_radius, spectral_radius
from tests.support.starts import other_start

THOROUGH = Effort(1e-6, 0.02, 20_000)


def rotations(radii, angles):
    """The real matrix with the eigenvalues radii · exp(± i angles)."""
    cosines, sines = radii * np.cos(angles), radii * np.sin(angles)
    blocks = np.array([[cosines, -sines], [sines, cosines]]).transpose(2, 0, 1)
    return sp.block_diag(list(blocks), format="csr")


@pytest.mark.parametrize("outlier", [0.995, 1.005, -1.005])
def test_one_pole_outside_a_crowd_is_not_missed(outlier):
    poles = np.append(np.linspace(-0.9, 0.99, 20_000), outlier)
    for estimate in (rough_radius, spectral_radius):
        found = estimate(lambda x: poles * x, poles.size, Effort(1e-6, 0.1, 5000))
        assert found.sure
        assert found.value == pytest.approx(abs(outlier), abs=1e-3)


@pytest.mark.parametrize("radius", [0.05, 0.23, 0.9, 1.2])
def test_a_pole_just_beyond_a_cluster_is_found_from_every_start(radius):
    # The Ritz value of the cluster has a small residual long before the lone pole shows.
    poles = radius * np.concatenate([np.linspace(0, 0.5, 400), np.linspace(0.989, 0.99, 99), [1]])
    for seed in range(100):
        with other_start(seed):
            found = spectral_radius(lambda x: poles * x, poles.size, THOROUGH)
        assert found.accurate
        assert found.value == pytest.approx(radius, rel=1e-3), seed


def test_a_radius_that_cannot_be_pinned_down_is_not_called_accurate():
    rng = np.random.default_rng(1)
    matrix = rotations(np.full(2000, 0.9), rng.uniform(0, np.pi, 2000))
    found = spectral_radius(matrix.dot, 4000, Effort(1e-6, 0.02, 300))
    assert (found.sure, found.accurate) == (True, False)


@pytest.mark.parametrize("factor", [0.0, 0.5, np.inf])
def test_a_multiple_of_the_identity_has_that_radius(factor):
    with np.errstate(all="ignore"):
        found = spectral_radius(lambda x: factor * x, 200, THOROUGH)
    assert (found.value, found.sure) == (pytest.approx(factor), True)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("hidden", [0.996, 1.001])
def test_slow_poles_that_stand_alone_do_not_hide_a_ringing_one_from_arpack(hidden, seed):
    rng = np.random.default_rng(1)
    crowd = rotations(np.append(hidden, rng.uniform(0.99, 0.995, 400)), rng.uniform(1, 2, 401))
    matrix = sp.block_diag([sp.diags_array([0.99999, 0.9999, 0.9995]), crowd], format="csr")
    with other_start(seed):
        found = outermost_eigenvalue(matrix.dot, 805, 1e-9)
    assert abs(found) == pytest.approx(max(hidden, 0.99999), abs=1e-7)
