import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import DesignError, InputError, Plant, lqr, output_feedback
from tests.support.oracle import relative_error
from tests.support.plants import changed, rod, square_plate


@pytest.mark.parametrize("options", [{}, {"wind": 30}, {"fraction": 0.15}])
def test_local_solves_give_the_global_harmonic_extension(options):
    plant = square_plate(45, **options)
    solution = lqr(plant, Q=25)
    A, F, sensed = plant.A.toarray(), solution.F.toarray(), plant.C.indices
    rest = np.setdiff1d(np.arange(plant.states), sensed)
    whole = F[:, sensed] - F[:, rest] @ la.solve(A[np.ix_(rest, rest)], A[np.ix_(rest, sensed)])
    expected = whole * (abs(whole) >= np.sort(abs(whole))[:, [-12]])
    assert relative_error(output_feedback(plant, solution, 12), expected) < 1e-3


def test_with_a_sensor_on_every_node_K_is_F():
    plant = changed(square_plate(10), C=sp.eye_array(100))
    solution = lqr(plant, per_row=20)
    K = output_feedback(plant, solution)
    assert K.nnz == solution.F.nnz
    assert relative_error(K, solution.F) < 1e-11


def test_sensors_that_mix_nodes_in_their_own_units_are_undone():
    plant = square_plate(6)
    C = np.logspace(-3, 3, 36)[:, None] * (np.eye(36) + 0.4 * np.eye(36, k=1))
    plant = changed(plant, C=C)
    solution = lqr(plant, Q=np.logspace(6, -6, 36))
    assert relative_error(output_feedback(plant, solution, 36) @ C, solution.F) < 1e-6


def test_two_sensors_on_one_node_share_its_gain():
    once = rod(12, every=2)
    twice = changed(once, C=sp.vstack([once.C, once.C]))
    K = output_feedback(once, lqr(once, Q=2)).toarray()
    assert relative_error(output_feedback(twice, lqr(twice)), np.hstack([K, K]) / 2) < 1e-2


def test_a_loop_that_static_feedback_cannot_hold_is_refused():
    double_integrator = Plant([[0, 1], [0, 0]], [0, 1], [1, 0])
    with pytest.raises(DesignError, match="not stable"):
        output_feedback(double_integrator, lqr(double_integrator))


def test_the_solution_must_belong_to_the_plant():
    with pytest.raises(InputError, match="this plant"):
        output_feedback(rod(4), lqr(rod(5)))
