"""The findings of docs/reference/reproduction.md that are cheap enough to keep checking."""

import numpy as np
import pytest
import scipy.sparse.linalg as sla

from bandlq import lqr, lyap, models, paper
from tests.support import oracle


def fill(matrix):
    return matrix.nnz / np.prod(matrix.shape)


@pytest.mark.parametrize(("w", "published"), [(0, 0.057), (1, 0.130), (2, 0.214), (3, 0.313)])
def test_the_fill_of_F_is_near_the_published_one(w, published):
    plant = models.bracket(1)
    pattern = paper.a_priori_pattern(**vars(paper.step_equation(plant)), w=w)
    assert fill(plant.B.T @ pattern @ plant.E) == pytest.approx(published, rel=0.1)


@pytest.mark.system
def test_the_error_of_the_first_step_comes_from_the_scale_of_the_first_guess():
    plant, errors = models.bracket(1), []
    for Z0 in (10, 1 / plant.E.diagonal().mean()):
        step = vars(paper.step_equation(plant, Z0=Z0))
        errors.append(oracle.relative_error(lyap(**step, method="cgls").Z, oracle.lyapunov(**step)))
    assert errors[0] > 0.02 > 50 * errors[1]


@pytest.mark.system
def test_the_default_is_within_two_percent_at_no_more_fill_than_the_papers():
    plant = models.bracket(2)
    E, A, B, C = plant.E, plant.A, plant.B, plant.C
    # A dense solution would take minutes. A wide one serves, if its whole residual is small.
    wide = lqr(plant, hops=13)
    half, W = E.T @ (wide.Z @ A), C.T @ C
    F = (B.T @ wide.Z @ E).toarray()
    assert np.linalg.norm(half + half.T + W - F.T @ F) < 3e-4 * sla.norm(W)
    Z = lqr(plant).Z
    assert fill(Z) <= 0.039
    assert sla.norm(Z - wide.Z) <= 0.02 * sla.norm(wide.Z)
