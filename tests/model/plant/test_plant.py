import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp

from bandlq import InputError, Mesh, Plant
from bandlq_model.plant.second_order import second_order_plant
from bandlq_model.plant.weights import as_limits, as_weights
from tests.support.plants import rod

A = np.array([[-2.0, 1.0, 0.0], [1.0, -2.0, 1.0], [0.0, 1.0, -2.0]])
GOOD = {"A": A, "B": np.eye(3, 2), "C": np.eye(2, 3), "E": np.eye(3)}


@pytest.mark.parametrize(
    "kind",
    [
        np.array,
        np.ndarray.tolist,
        np.int16,
        sp.csc_matrix,
        sp.coo_array,
        sp.dok_array,
        sp.dia_array,
    ],
)
def test_any_matrix_type_gives_the_same_plant(kind):
    plant = Plant(*(kind(GOOD[name]) for name in "ABC"))
    for name, expected in GOOD.items():
        np.testing.assert_array_equal(getattr(plant, name).toarray(), expected)


def test_a_plant_cannot_be_changed_even_through_the_callers_matrix():
    mine = sp.csr_array(A)
    plant = Plant(**GOOD | {"A": mine})
    mine.data[:] = 7
    with pytest.raises(dataclasses.FrozenInstanceError):
        plant.A = mine
    with pytest.raises(ValueError, match="read-only"):
        plant.A[0, 0] = 5
    np.testing.assert_array_equal(plant.A.toarray(), A)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": A[:2]}, "A is 2 × 3"),
        ({"E": np.eye(2)}, "E has 2 rows but A has 3"),
        ({"B": np.eye(4, 2)}, "B has 4 rows but A has 3. Was a boundary"),
        ({"B": np.eye(2, 3)}, "Is B transposed"),
        ({"C": np.eye(2, 4)}, "C has 4 columns"),
        ({"C": np.zeros((0, 3))}, "no sensors"),
        ({"A": np.where(A == 0, np.nan, A)}, "A holds NaN at row 0, column 2"),
        ({"E": np.diag([1, np.inf, 1])}, "E holds an infinite value at row 1"),
        ({"A": A * 1j}, "A is complex"),
        ({"B": "heaters"}, "B is not made of numbers"),
        ({"B": [[1], [1, 2], [3]]}, "rows of B differ"),
        ({"A": np.zeros((3, 3, 3))}, "3 dimensions"),
        ({"E": np.diag([1, 0, 1])}, "E is singular.*row 1"),
        ({"E": np.ones((3, 3))}, "E is singular"),
        ({"E": np.arange(1, 10).reshape(3, 3) / 7}, "E is singular"),
        ({"mesh": Mesh(np.zeros((2, 2)))}, "mesh has 2 points"),
    ],
)
def test_a_bad_plant_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        Plant(**GOOD | change)


def test_a_large_E_that_is_singular_only_to_rounding_is_refused():
    weights = np.random.default_rng(0).uniform(0.5, 2, 2999)
    difference = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(2999, 3000))
    floating = difference.T @ sp.diags_array(weights) @ difference
    with pytest.raises(InputError, match="E is singular"):
        Plant(-sp.eye_array(3000), np.ones(3000), np.ones(3000), floating)


@pytest.mark.parametrize(
    ("E", "definite"),
    [(np.diag([1e-14, 1, 1e9]), True), (np.eye(3)[::-1] * [1e-14, 1, 1e9], False)],
)
def test_units_do_not_make_E_singular(E, definite):
    assert Plant(**GOOD | {"E": E}).E_is_definite == definite


def test_a_second_order_model_has_the_poles_of_its_oscillator():
    plant = second_order_plant(M=[[2]], D=[[4]], K=[[10]], B=[[1]], C=[[1]])
    poles = np.linalg.eigvals(np.linalg.solve(plant.E.toarray(), plant.A.toarray()))
    np.testing.assert_allclose(np.sort_complex(poles), [-1 - 2j, -1 + 2j])
    np.testing.assert_allclose(-plant.C @ np.linalg.inv(plant.A.toarray()) @ plant.B, [[0.1]])


@pytest.mark.parametrize("value", [2, [2, 2, 2], 2 * np.eye(3), 2 * sp.eye_array(3), [[2, 2, 2]]])
def test_a_weight_is_a_scalar_a_diagonal_or_a_matrix(value):
    weights = as_weights(rod(3), value, value)
    np.testing.assert_array_equal(weights.Q.toarray(), 2 * np.eye(3))
    np.testing.assert_array_equal(weights.R.toarray(), 2 * np.eye(3))


@pytest.mark.parametrize("Q", [np.ones((3, 3)), [1, 0, 0], [[1, -1, 0], [-1, 1, 0], [0, 0, 0]]])
def test_Q_may_be_singular(Q):
    assert np.linalg.matrix_rank(as_weights(rod(3), Q, 1).Q.toarray()) == 1


@pytest.mark.parametrize(
    ("Q", "R", "message"),
    [
        (1, 0, "R must be positive"),
        (1, [1, -2], "R must be positive, but it is -2 for actuator 1"),
        (1, [[1, 2], [2, 1]], "R must be positive definite"),
        (1, [[1, 1], [1, 1]], "R must be positive definite"),
        (1, [[1, 0.5], [0, 1]], "R must be symmetric"),
        (1, [1, 1, 1], "R has 3 values, but there are 2 actuators"),
        (np.eye(3), 1, "Q is 3 × 3, but there are 2 sensors"),
        (-1, 1, "Q must not be negative"),
        (0, 1, "Q is zero"),
        (np.nan, 1, "Q holds NaN"),
        ([[1, 2], [2, 1]], 1, "Q must be positive semidefinite"),
    ],
)
def test_bad_weights_are_refused_by_name(Q, R, message):
    with pytest.raises(InputError, match=message):
        as_weights(rod(2), Q, R)


@pytest.mark.parametrize(
    ("limits", "message"),
    [(5, "pair"), ((1, 2, 3), "pair"), ((1, -1), "low below high"), ((np.nan, 1), "NaN")],
)
def test_bad_limits_are_refused(limits, message):
    with pytest.raises(InputError, match=message):
        as_limits(rod(2), limits)
