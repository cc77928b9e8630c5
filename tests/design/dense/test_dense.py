import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import DesignError, Plant, lqr
from bandlq_design.dense.problem import DenseProblem
from bandlq_design.sparsity.natural import Natural
from bandlq_model.plant.weights import as_weights
from tests.support import carex, oracle
from tests.support.oracle import relative_error
from tests.support.plants import changed, square_plate
from tests.support.ringing import oscillators
from tests.support.structures import beam
from tests.support.units import Units


def dense(plant, Q=1.0, R=1.0):
    return DenseProblem.of(plant, as_weights(plant, Q, R))


def gains(A, B, W, R):
    """The optimal gain, from the plant as it is, in random units, and in natural ones."""
    plant = Plant(A, B, np.eye(len(A)))
    yield dense(plant, W, R).optimum()[0]
    units = Units.random(plant, 0)
    plant, keys = units.problem(plant, {"Q": W, "R": R})
    yield units.old_state_gain(dense(plant, **keys).optimum()[0])
    natural = Natural.of(plant, as_weights(plant, **keys))
    F = DenseProblem.of(natural.plant, natural.weights).optimum()[0]
    yield units.old_state_gain(natural.users_state_gain(sp.csr_array(F)))


def closed_forms():
    for e in (1e-6, 1e-12):
        root = (1 + e**2) ** 0.5
        yield carex.nearly_unstabilisable(e), [[(1 + root) / e, e / (2 + root)]]
    for e in (1e-7, 1e7, 1e12):
        yield carex.strong_coupling(e), [[1, (1 + 2 * e) ** 0.5]]
    for e in (1e-7, 1e-10):
        poles, V = np.array([2 + e, e]), np.array([[1, 1], [1, -1]])
        yield carex.nearly_singular_hamiltonian(e), V * (poles + np.hypot(poles, e)) @ V / 2
    for e in (1e-3, 1e6, 1e8):
        poles, V = e * np.arange(1, 4), np.eye(3) - 2 / 3
        yield carex.badly_scaled(e), V * (poles + np.sqrt(poles**2 + [e**-2, 1 / e, 1])) @ V
    for n, q in ((18, 1), (21, 1e4), (27, 1e-8)):
        yield carex.integrator_chain(n, q), carex.butterworth_gain(n, q)


@pytest.mark.parametrize(("equation", "exact"), list(closed_forms()))
def test_a_hard_equation_gets_its_closed_form_in_any_units(equation, exact):
    for F in gains(*equation):
        assert relative_error(F, exact) < 1e-7


@pytest.mark.parametrize(
    "equation",
    [
        carex.nearly_singular_r(1e-8),
        carex.magnetic_tape(1e-6),
        carex.near_the_axis(1e-6),
        carex.vehicles(20),
        *(carex.unseen(pole) for pole in (1, -1, 1e-6, -1e-6)),
        carex.unseen(1, q=1e-20),
    ],
)
def test_a_hard_equation_gets_scipys_gain_in_any_units(equation):
    _, B, _, R = equation
    expected = la.solve(R, B.T @ la.solve_continuous_are(*equation))
    for F in gains(*equation):
        assert relative_error(F, expected) < 1e-6


def test_an_unseen_unstable_mode_of_a_plate_is_stabilised_at_the_least_cost():
    heat = square_plate(9)
    plant = Plant(
        sp.block_diag([heat.A, [[3.0]]]),
        sp.vstack([heat.B, np.ones((1, heat.actuators))]),
        sp.hstack([heat.C, np.zeros((heat.sensors, 1))]),
        sp.block_diag([heat.E, [[1.0]]]),
    )
    F, Z, residual = dense(plant).optimum()
    assert relative_error(F, oracle.optimum(plant)[0]) < 1e-8
    assert abs(oracle.riccati_residual(plant, Z)).max() < 1e-9
    assert residual < 1e-12


def test_a_stable_patch_with_no_sensor_needs_no_gain():
    plant = square_plate(3)
    F, _, residual = DenseProblem(plant.E, plant.A, plant.B, 0 * plant.A, sp.eye_array(4)).optimum()
    assert not F.any()
    assert residual == 0


@pytest.mark.parametrize(
    "plant",
    [
        Plant(np.diag([1, -1]), [0, 1], [1, 1]),
        Plant(np.diag([0, -1]), [0, 1], [1, 1]),
        Plant(np.diag([0, -1]), [1, 1], [0, 1]),
        Plant(np.eye(2), [1, 1], np.eye(2)),
        Plant(oscillators([2j, -1]).A, np.ones(4), [0, 0, 1, 0]),
        Plant(*carex.integrator_chain(60)[:2], np.eye(60)[0]),
    ],
)
def test_what_cannot_be_solved_is_refused_without_blame(plant):
    with pytest.raises(DesignError, match="no stabilising solution that it could confirm"):
        dense(plant).optimum()


@pytest.mark.parametrize("n", [18, 25])
def test_the_optimal_gain_of_a_long_chain_is_its_own_greedy_gain(n):
    A, B, W, R = carex.integrator_chain(n)
    problem, F = dense(Plant(A, B, np.eye(n)), W, R), carex.butterworth_gain(n)
    cost, greedy = problem.cost_and_greedy_gain(sp.csr_array(F))
    assert relative_error(greedy, F) < 1e-6
    assert cost == pytest.approx(problem.optimal_cost(), rel=1e-6)
    assert np.sum(problem.covariance(sp.csr_array(F)) * (W + F.T @ F)) == pytest.approx(cost, 1e-3)


@pytest.mark.parametrize("poles", [[-1e-12, -1, -1e12], [1j - 1e-11, 1e3j - 1], [-1e-30]])
def test_a_barely_stable_loop_has_its_cost_and_covariance(poles):
    plant = oscillators(poles)
    problem = dense(changed(plant, C=np.eye(plant.states)))
    nothing, exact = sp.csr_array((1, plant.states)), np.repeat(-0.5 / np.real(poles), 2)
    assert problem.cost(nothing) == pytest.approx(exact.sum(), rel=1e-7)
    np.testing.assert_allclose(problem.covariance(nothing).diagonal(), exact, rtol=1e-7)


@pytest.mark.parametrize("poles", [[1e-12, -1e3], [1j], [0, -1], [5, -1]])
def test_a_loop_that_is_not_stable_has_no_cost(poles):
    plant = oscillators(poles)
    for method in (dense(plant).cost, dense(plant).covariance):
        with pytest.raises(DesignError, match="not stable"):
            method(sp.csr_array((1, plant.states)))


@pytest.mark.parametrize("seed", range(10))
def test_rounding_does_not_make_an_insulated_plate_stable(seed):
    plant = square_plate(5, seed)
    plant = changed(plant, A=plant.A - sp.diags_array(plant.A.sum(axis=1)))
    plant, keys = Units.random(plant, seed).problem(plant, {})
    with pytest.raises(DesignError, match="not stable"):
        dense(plant, **keys).cost(sp.csr_array(plant.B.T.shape))


@pytest.mark.parametrize("seed", range(3))
def test_a_flow_with_a_mass_matrix_has_the_same_gain_in_any_units(seed):
    plant = square_plate(6, wind=30, reaction=300)
    units = Units.random(plant, seed)
    scaled, keys = units.problem(plant, {})
    F = units.old_state_gain(dense(scaled, **keys).optimum()[0])
    assert relative_error(F, oracle.optimum(plant)[0]) < 1e-8


@pytest.mark.parametrize(("equation", "exact"), list(closed_forms()))
def test_the_default_method_gives_a_hard_equation_its_closed_form_too(equation, exact):
    A, B, W, R = equation
    assert relative_error(lqr(Plant(A, B, np.eye(len(A))), W, R).F, np.atleast_2d(exact)) < 1e-6


@pytest.mark.parametrize("states", [5, 14, 18, 21, 30])
def test_so_it_does_for_a_chain_of_integrators_with_one_sensor(states):
    plant = Plant(np.eye(states, k=1), np.eye(states)[-1], np.eye(states)[0])
    found = lqr(plant).F.toarray()
    np.testing.assert_allclose(found, np.atleast_2d(carex.butterworth_gain(states)), rtol=1e-6)


@pytest.mark.parametrize("elements", [40, pytest.param(160, marks=pytest.mark.system)])
def test_the_cost_of_a_stiff_structure_matches_that_in_its_modes(elements):
    plant = beam(elements, [elements - 1], [elements - 1])
    n = plant.states // 2
    M, K = plant.E.toarray()[n:, n:], -plant.A.toarray()[n:, :n]
    V = la.eigh(K, M)[1]
    w, d = np.sqrt(np.diag(V.T @ K @ V)), np.diag(V.T @ plant.A[n:, n:] @ V)
    A = np.block([[np.zeros((n, n)), np.diag(w)], [-np.diag(w), np.diag(d)]])
    C, to_modes = plant.C @ la.block_diag(V / w, V), la.block_diag(w[:, None] * V.T @ M, V.T @ M)
    X = la.solve_continuous_lyapunov(A.T, -C.T @ C)
    natural = Natural.of(plant, as_weights(plant, 1, 1))
    problem = DenseProblem.of(natural.plant, natural.weights, natural.states.scale**-2)
    found = problem.cost(sp.csr_array((1, plant.states)))
    assert found == pytest.approx(np.trace(to_modes.T @ X @ to_modes), rel=1e-4)
