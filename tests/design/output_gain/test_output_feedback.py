import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import minimize
from scipy.sparse.csgraph import shortest_path

from bandlq import DesignError, InputError, Plant, lqr, output_feedback
from bandlq_design.costs.exact import ExactCosts
from bandlq_design.output_gain import regression
from bandlq_model.plant.weights import as_weights
from tests.support import oracle
from tests.support.oracle import relative_error
from tests.support.plants import changed, rod, square_membrane, square_plate, with_sensor_lags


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
    with pytest.raises(DesignError, match=r"1 sensor .*not stable.*velocity"):
        output_feedback(double_integrator, lqr(double_integrator))


@pytest.mark.parametrize("damping", [0.1, 0.01])
def test_a_membranes_gain_is_near_the_best_static_one_on_its_pattern(damping):
    plant = square_membrane(7, damping)
    K = output_feedback(plant, lqr(plant), 12)
    assert np.diff(K.indptr).max() == 12
    hops = plant.B.T @ shortest_path(abs(plant.A), directed=False, unweighted=True) @ plant.C.T
    assert (hops <= np.sort(hops)[:, [23]])[K.nonzero()].all()  # among the nearest 24 sensors
    A, B = oracle.explicit(plant)
    C, best = plant.C.toarray(), np.trace(oracle.optimum(plant)[1])

    def cost_and_slope(values):
        gain = sp.csr_array((values, K.indices, K.indptr), K.shape) @ C
        loop = A - B @ gain
        if la.eigvals(loop).real.max() >= 0:
            return 1e3, 0 * values
        P = la.solve_continuous_lyapunov(loop.T, -C.T @ C - gain.T @ gain)
        L = la.solve_continuous_lyapunov(loop, -np.eye(len(A)))
        return np.trace(P) / best, 2 * ((gain - B.T @ P) @ L @ C.T)[K.nonzero()] / best

    found = cost_and_slope(K.data)[0]
    polished = minimize(cost_and_slope, K.data, jac=True, options={"maxiter": 25})
    assert polished.fun < found < 1.01 * polished.fun


@pytest.mark.system
@pytest.mark.parametrize("sensors", ["many", "few"])
def test_the_regression_of_a_large_plant_matches_the_whole_dense_one(sensors, monkeypatch):
    plant = square_plate(22)
    plant = changed(plant, C=plant.C[::40]) if sensors == "few" else plant
    F, nothing = lqr(plant, Q=9).F, sp.csr_array((plant.actuators, plant.sensors))
    (A, B), C = oracle.explicit(plant), plant.C.toarray()
    L = la.solve_continuous_lyapunov(A - B @ F, -np.eye(len(A)))

    def misfit(K):
        return np.trace((K @ C - F) @ L @ (K @ C - F).T)

    least = misfit(la.solve(C @ L @ C.T, C @ L @ F.T).T)
    exact = ExactCosts(plant, as_weights(plant, 9, 1), accuracy=1e-8)
    for costs in (exact, None):
        found = regression.regression_gain(plant, F, nothing, 300, costs)
        assert misfit(found) == pytest.approx(least)
    monkeypatch.setattr(regression, "SMALL", 0)
    assert misfit(regression.regression_gain(plant, F, nothing, 40, None)) < 1.25 * least


def test_the_solution_must_belong_to_the_plant():
    with pytest.raises(InputError, match="this plant"):
        output_feedback(rod(4), lqr(rod(5)))


@pytest.mark.parametrize(("states", "Q"), [(30, 1e4), (300, 1)])
def test_a_sensor_far_down_an_insulated_rod_gets_the_little_gain_that_it_allows(states, Q):
    A = rod(states).A.tolil()
    A[0, 0] = A[-1, -1] = -1
    plant = Plant(A, np.eye(states)[0], np.eye(states)[-1])
    assert oracle.rightmost_pole(plant, output_feedback(plant, lqr(plant, Q)) @ plant.C) < 0


@pytest.mark.parametrize(
    ("plant", "Q"),
    [
        (with_sensor_lags(Plant([[0]], [1], [1]), 0.01), 1),
        (with_sensor_lags(Plant([[-1]], [1], [1], [[1000]]), 0.1), 100),
        (with_sensor_lags(Plant([[0, 1], [0, -2]], [0, 5], [1, 0]), 1e-3), 1),
        (Plant([[-1, 1, 0], [1, -2, 1], [0, 1, -1]], [1, 0, 0], [0, 0, 1]), 100),
    ],
    ids=["tank", "oven", "servo", "three tanks"],
)
def test_a_stable_but_poor_harmonic_gain_gives_way_to_one_near_the_best(plant, Q):
    best = min(oracle.cost(plant, k * plant.C, Q) for k in np.geomspace(0.01, 100, 80))
    K = output_feedback(plant, lqr(plant, Q))
    assert oracle.cost(plant, K @ plant.C, Q) < 1.1 * best


@pytest.mark.parametrize("exact", [True, False])
def test_quick_sensors_do_nearly_as_well_as_those_without_a_lag(exact, monkeypatch):
    monkeypatch.setattr("bandlq_design.output_gain.choose.has_exact_costs", lambda _: exact)
    plate = square_plate(8)
    plate = changed(plate, C=plate.B.T)
    plant = with_sensor_lags(plate, 1e-5)
    without = output_feedback(plate, lqr(plate, Q=25))
    K = output_feedback(plant, lqr(plant, Q=25))
    assert oracle.cost(plant, K @ plant.C, 25) < 1.1 * oracle.cost(plant, without @ plant.C, 25)
