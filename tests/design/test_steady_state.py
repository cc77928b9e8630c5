import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import lsq_linear

from bandlq import DesignError, Plant, steady_state
from tests.support.oracle import relative_error
from tests.support.plants import changed, square_plate


@pytest.mark.parametrize("limits", [None, (0, 0.8), (-np.inf, 0.3), (np.linspace(-1, 0.2, 32), 5)])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_it_matches_dense_least_squares(limits, unit):
    plant, rng = square_plate(8, wind=5), np.random.default_rng(0)
    wanted, q, r = rng.uniform(0.5, 2, (3, 32))
    response = -plant.C @ la.solve(plant.A.toarray(), plant.B.toarray())
    system = np.vstack([q[:, None] ** 0.5 * response, np.diag(0.01 * r) ** 0.5])
    right = np.append(q**0.5 * wanted, np.zeros(32))
    best = lsq_linear(system, right, limits or (-np.inf, np.inf), method="bvls").x

    found = steady_state(changed(plant, A=unit * plant.A, B=unit * plant.B), wanted, q, r, limits)
    assert relative_error(found.u, best) < 1e-5
    assert relative_error(found.y, response @ best) < 1e-6
    assert relative_error(plant.A @ found.x, -plant.B @ found.u) < 1e-7
    if limits:
        assert ((limits[0] <= found.u) & (found.u <= limits[1])).all()


def test_an_insulated_plant_holds_any_level_for_nothing():
    found = steady_state(Plant([[-1, 1], [1, -1]], [1, 0], [0, 1]), 7)
    np.testing.assert_allclose([*found.x, *found.u], [7, 7, 0], atol=1e-12)


def test_a_state_that_nothing_touches_stays_at_zero():
    found = steady_state(Plant(sp.diags_array([-1.0, 0.0]), [1, 0], [1, 0]), 1.01)
    np.testing.assert_allclose(found.x, [1, 0], atol=1e-9)


def test_limits_that_allow_no_rest_are_refused():
    with pytest.raises(DesignError, match="within the limits"):
        steady_state(Plant([[0]], [[1]], [[1]]), 1, limits=(1, 2))
