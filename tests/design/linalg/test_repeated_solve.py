import numpy as np
import pytest
import scipy.sparse.linalg as sla

from bandlq_design.linalg.factors import Factors
from bandlq_design.linalg.repeated_solve import quick_solver
from tests.support.oracle import relative_error
from tests.support.plants import square_plate


@pytest.mark.parametrize(
    ("wind", "rate", "iterates"),
    [(0, 1e5, True), (20, 1e5, True), (0, 10, False), (3000, 1e5, False)],
    ids=["heat", "mild flow", "ill-conditioned", "strong flow"],
)
def test_the_quick_solver_is_linear_and_meets_its_tolerance(wind, rate, iterates):
    plant = square_plate(70, wind=wind)
    matrix, b = rate * plant.E - plant.A, np.random.default_rng(0).standard_normal((4900, 2))
    solve = quick_solver(matrix, 1e-3)
    assert (1e-10 < relative_error(solve(b), sla.spsolve(matrix, b)) < 2e-3) == iterates
    assert relative_error(matrix @ solve(b), b) < 2e-3
    assert relative_error(solve(b.sum(axis=1)), solve(b).sum(axis=1)) < 1e-10


@pytest.mark.parametrize("shape", [(100,), (100, 1), (100, 16), (100, 37)])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_factors_solve_as_dense_algebra_does(shape, transposed):
    rng = np.random.default_rng(0)
    matrix, b = square_plate(10, wind=300).A[rng.permutation(100)], rng.standard_normal(shape)
    dense = matrix.toarray().T if transposed else matrix.toarray()
    assert relative_error(Factors(matrix).solve(b, transposed), np.linalg.solve(dense, b)) < 1e-10
