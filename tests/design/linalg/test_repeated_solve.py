import numpy as np
import pytest

from bandlq_design.linalg import repeated_solve
from bandlq_design.linalg.repeated_solve import quick_solver
from tests.support import oracle
from tests.support.plants import square_plate


@pytest.mark.parametrize("patience", [1, 1000], ids=["factors", "iteration"])
def test_the_quick_solver_meets_its_tolerance(patience, monkeypatch):
    monkeypatch.setattr(repeated_solve, "LARGE", 0)
    plant = square_plate(20, wind=10)
    matrix, b = 300 * plant.E - plant.A, np.random.default_rng(0).standard_normal((400, 2))
    assert oracle.relative_error(matrix @ quick_solver(matrix, 1e-6, patience)(b), b) < 2e-6
