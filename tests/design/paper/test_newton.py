import tracemalloc

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import DesignError, InputError, Plant, lqr, models, paper
from tests.support import oracle
from tests.support.equations import chain
from tests.support.oracle import array, relative_error
from tests.support.plants import changed, rod, square_plate

METHODS = ["cgls", "gradient"]


def chain_plant(n, symmetric):
    A, _, E = chain(n, symmetric).values()
    return Plant(
        A, sp.eye_array(n, format="csr")[::2].T, sp.eye_array(n, format="csr")[: n // 2], E
    )


def dense_step(plant, Z, Q, R):
    W, R = oracle.weight_matrices(plant, Q, R)
    F = la.solve(R, plant.B.T @ Z @ plant.E)
    return {"A": array(plant.A) - plant.B @ F, "W": W + F.T @ R @ F, "E": plant.E}


def gap(plant, F):
    return oracle.cost(plant, F) / np.trace(oracle.optimum(plant)[1]) - 1


@pytest.mark.parametrize(
    ("method", "symmetric", "Z0", "pattern_steps"),
    [
        ("cgls", True, None, 1),
        ("cgls", False, None, 1),
        ("cgls", False, np.linspace(0.5, 2, 30), 2),
        ("gradient", True, 0.3, 1),
        ("gradient", False, 0, 2),
    ],
)
def test_each_step_is_that_of_algorithm_1_done_densely(method, symmetric, Z0, pattern_steps):
    plant, R = chain_plant(30, symmetric), np.linspace(1, 3, 15)
    Z = np.eye(30) * (10 if Z0 is None else Z0)
    residuals, fills = [la.norm(oracle.riccati_residual(plant, Z, 9, R))], []
    for step in range(3):
        equation = dense_step(plant, Z, 9, R)
        if step < pattern_steps:
            pattern = paper.a_priori_pattern(**equation, w=0)
        Z = oracle.least_squares(**equation, pattern=pattern)
        Z = (Z + Z.T) / 2
        residuals.append(la.norm(oracle.riccati_residual(plant, Z, 9, R)))
        fills.append(pattern.nnz)
    options = {"Z0": Z0, "pattern_steps": pattern_steps, "tolerance": 1e-10, "newton_steps": 3}
    run = paper.inexact_newton(plant, 9, R, method, w=0, check=False, **options)
    np.testing.assert_allclose(run.residuals, residuals, rtol=1e-5)
    assert relative_error(run.Z, Z) < 1e-6
    assert relative_error(run.F, plant.B.T @ Z @ plant.E / R[:, None]) < 1e-6
    assert run.Z.nnz == fills[-1] < 900
    assert (fills[0] < fills[1]) == (pattern_steps == 2)


def test_the_equation_of_a_step_with_matrix_weights():
    plant, Z0 = chain_plant(20, False), np.eye(20) - array(rod(20).A)
    Q, R = -array(rod(10).A), 5 * np.eye(10) + array(rod(10).A)
    found = vars(paper.step_equation(plant, Q, R, Z0))
    for name, expected in dense_step(plant, Z0, Q, R).items():
        assert relative_error(found[name], expected) < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_without_a_band_it_is_slicots_answer_for_matrix_weights(method):
    plant = chain_plant(20, False)
    Q, R = -array(rod(10).A), 5 * np.eye(10) + array(rod(10).A)
    solution = lqr(plant, Q, R, method, hops=20, tolerance=1e-10)
    assert relative_error(solution.F, oracle.optimum(plant, Q, R)[0]) < 1e-7


@pytest.mark.parametrize("method", [*METHODS, "galerkin", "auto"])
def test_lqr_on_the_a_priori_pattern_is_near_the_optimum(method):
    plant = square_plate(13, wind=10)
    solution = lqr(plant, method=method, w=1)
    pattern = paper.a_priori_pattern(**dense_step(plant, np.eye(169), 1, 1), w=1)
    np.testing.assert_array_equal(array(solution.Z) != 0, array(pattern))
    assert (solution.w, solution.hops) == (1, None)
    assert 0 < gap(plant, solution.F) < 1e-5
    if method in METHODS:
        whole = la.norm(oracle.riccati_residual(plant, solution.Z)) / plant.sensors**0.5
        assert solution.residual == solution.steps[-1].residual == pytest.approx(whole)


def test_the_last_residual_falls_with_w():
    residuals = [paper.inexact_newton(models.bracket(0), w=w).residuals[-1] for w in range(3)]
    assert residuals[0] > 10 * residuals[1] > 100 * residuals[2]


@pytest.mark.parametrize("method", METHODS)
def test_a_first_guess_that_does_not_stabilise_leads_to_the_wrong_root_and_it_says_so(method):
    plant = Plant([[50.0]], [[1]], [[1]])
    run = paper.inexact_newton(plant, method=method, check=False)
    assert run.F[0, 0] == pytest.approx(50 - np.sqrt(2501), rel=1e-3)
    assert (run.converged, run.stability.stable) == (True, False)
    for solve in (lqr, paper.inexact_newton):
        with pytest.raises(DesignError, match="does not stabilise"):
            solve(plant, method=method)
    assert lqr(plant, method=method, Z0=60).F[0, 0] == pytest.approx(50 + np.sqrt(2501), rel=1e-3)


def test_an_unstable_plate_needs_a_first_guess_on_the_scale_of_E():
    plant = square_plate(9, reaction=45)
    with pytest.raises(DesignError, match="does not stabilise"):
        lqr(plant, method="cgls")
    assert gap(plant, lqr(plant, method="cgls", Z0=5 / plant.E.diagonal()).F) < 1e-3


@pytest.mark.parametrize("options", [{"newton_steps": 1}, {"method": "gradient", "iterations": 2}])
def test_a_stable_gain_that_has_not_converged_is_not_handed_back(options):
    plant, options = square_plate(8), {"method": "cgls"} | options
    assert oracle.rightmost_pole(plant, paper.inexact_newton(plant, check=False, **options).F) < 0
    with pytest.raises(DesignError, match="had not converged"):
        lqr(plant, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("pole", [1, 0])
def test_no_gain_is_returned_where_no_actuator_reaches_an_undamped_mode(pole, method):
    with pytest.raises(DesignError):
        lqr(Plant(np.diag([pole, -1]), [0, 1], [1, 1]), method=method)


def test_per_row_cuts_the_gain_and_checks_it_again():
    plant = square_plate(8, reaction=100)
    options = {"method": "cgls", "Z0": 20 / plant.E.diagonal()}
    assert np.diff(lqr(plant, per_row=30, **options).F.indptr).max() == 30
    with pytest.raises(DesignError, match="per_row = 1"):
        lqr(plant, per_row=1, **options)


@pytest.mark.parametrize(("method", "preconditioner"), [("cgls", None), ("gradient", "diagonal")])
def test_a_second_order_plant_gets_four_banded_blocks(method, preconditioner):
    string = sp.eye_array(40, format="csr")
    M, K = string + rod(40).A / 6 + string / 3, -rod(40).A
    plant = models.second_order_plant(M, M, K, string[::2].T, sp.block_diag([string[1::2]] * 2))
    run = paper.inexact_newton(plant, method=method, w=1, preconditioner=preconditioner)
    blocks = np.kron(np.ones((2, 2)), np.eye(40))
    assert run.residuals[0] == pytest.approx(la.norm(oracle.riccati_residual(plant, blocks)))
    for block in array(run.Z).reshape(2, 40, 2, 40).transpose(0, 2, 1, 3).reshape(4, 40, 40):
        assert 3 <= max(la.bandwidth(block)) <= 8
    assert 0 < gap(plant, run.F) < 1e-3 < gap(plant, 0 * run.F) / 100


@pytest.mark.parametrize("method", METHODS)
def test_memory_grows_in_proportion_to_the_states(method):
    def peak(n):
        plant = changed(rod(n, every=2), A=rod(n).A - sp.eye_array(n) / 2)
        tracemalloc.start()
        paper.inexact_newton(plant, method=method, newton_steps=1, iterations=3, check=False)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(100)  # compiling would count too
    small, large = peak(2000), peak(8000)
    assert large < min(4.5 * small, 8000**2 * 8 / 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "galerkin"}, "Algorithm 1 takes method"),
        ({"Z0": [1, 2]}, "Z0 has 2 values"),
        ({"Z0": "large"}, "Z0 is not made of numbers"),
        ({"Z0": 1e200}, "Z0 is too large"),
        ({"k1": 2}, 'k1 is a parameter of method "gradient"'),
        ({"hops": 2, "pattern_steps": 2}, "no effect with hops"),
        ({"newton_steps": 0}, "newton_steps must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        paper.inexact_newton(rod(3), **options)
