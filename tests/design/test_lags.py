"""Designs for plants whose devices lag, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import Plant, load_design, load_problem, make_design, save_design
from bandlq_design.linalg.factors import Factors
from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_design.output_gain.harmonic import harmonic_gain
from bandlq_design.sampled.hold import Hold
from bandlq_design.sparsity.natural import Natural
from bandlq_model.notes import Doubt
from bandlq_model.plant.weights import as_weights
from tests.support.hot_plates import STEEL, HotPlate
from tests.support.plants import square_plate


def lagging(body, lags):
    return Plant(body.A, body.B, body.C, body.E, lags=lags)


def explicit(plant):
    E = plant.E.toarray()
    return la.solve(E, plant.A.toarray()), la.solve(E, plant.B.toarray()), plant.C.toarray()


def sampled(A, B, period_s):
    n, m = B.shape
    return np.hsplit(la.expm(period_s * np.block([[A, B], [np.zeros((m, n + m))]]))[:n], [n])


@pytest.mark.parametrize(
    "plate",
    [
        HotPlate(zones=(3, 3)),
        HotPlate(zones=(3, 3), lags=(60, 20)),
        HotPlate(zones=(3, 3), lags=(4, 4), material=STEEL, thickness=0.003),
        HotPlate(zones=(2, 1), lags=(0, 4)),
    ],
    ids=["usual", "sluggish", "steel", "sensors only"],
)
@pytest.mark.system
def test_the_verdicts_are_true_and_no_multiple_of_the_gain_is_much_better(tmp_path, plate):
    design = make_design(load_problem(plate.write(tmp_path, "spacing = 0.025")))
    (A, B, C), K = explicit(design.plant), design.K.toarray()

    def cost(G):
        P = la.solve_continuous_lyapunov((A - B @ G).T, -100 * C.T @ C - G.T @ G)
        stable = la.eigvals(A - B @ G).real.max() < 0
        return P.diagonal()[: len(design.plant.mesh.points)].sum() if stable else np.inf

    best = cost(B.T @ la.solve_continuous_are(A, B, 100 * C.T @ C, np.eye(len(K))))
    assert design.cost.gap == pytest.approx(cost(K @ C) / best - 1, rel=1e-4)
    assert cost(K @ C) < 1.08 * min(cost(share * K @ C) for share in (0.25, 0.5, 2))
    Ad, Bd = sampled(A, B, 1.0)
    assert design.sampling.radius == pytest.approx(abs(la.eigvals(Ad - Bd @ K @ C)).max(), 1e-3)
    for factor, stable in ((1, True), (1.05, False)):
        late = np.block([[Ad, Bd], [-factor * design.margins.most_gain * K @ C, 0 * K]])
        assert (abs(la.eigvals(late)).max() < 1) == stable


@pytest.mark.parametrize("lags", [(0.01, 0.01), (0.3, 1e-4), (1e-5, 2.0)], ids=str)
def test_a_period_needs_no_substeps_and_is_as_accurate_as_it_says(lags):
    users = lagging(square_plate(11), lags)
    plant = Natural.of(users, as_weights(users, 1, 1)).plant
    hold, rng = Hold(plant), np.random.default_rng(0)
    step = hold.step(0.05, 1e-4)
    assert (hold.turn_rate, step.smooth) == (0, True)
    x, u = rng.standard_normal(plant.states), rng.standard_normal(plant.actuators)
    Ad, Bd = sampled(*explicit(plant)[:2], 0.05)
    exact = Ad @ x + Bd @ u
    assert la.norm(step.advance(x, u) - exact) < 2 * step.error * la.norm(exact - x)


def test_a_large_plant_with_lags_is_solved_without_factors():
    plant = lagging(square_plate(64, fraction=0.1), (1e-4, 3e-5))
    matrix, x = plant.E - 1e-5 * plant.A, np.random.default_rng(0).standard_normal(plant.states)
    solve = quick_solver(matrix, 1e-5)
    assert not isinstance(getattr(solve, "__self__", None), Factors)
    assert la.norm(solve(matrix @ x) - x) < 1e-4 * la.norm(x)


def test_the_extension_sees_through_a_sensors_lag():
    body = square_plate(6)
    plant = lagging(body, (0, 5.0))
    F = body.B.T.tocsr()
    wide = F.copy()
    wide.resize(body.actuators, plant.states)
    K, wanted = harmonic_gain(plant, wide, 32), harmonic_gain(body, F, 32)
    np.testing.assert_allclose(K.toarray(), wanted.toarray(), atol=1e-8)


def test_what_rounding_leaves_of_a_sensors_zero_weights_does_not_scale_its_lag():
    body, found = square_plate(6), []
    for crumb in (0.0, 1e-17):
        C = sp.csr_array(body.C + crumb * np.roll(body.C.toarray(), 1, axis=1))
        plant = Plant(body.A, body.B, C, body.E, lags=(0.1, 0.05))
        states = Natural.of(plant, as_weights(plant, 1, 1)).states
        found.append(states.scale[np.argsort(states.order)])
    np.testing.assert_allclose(*found, rtol=1e-6)


def test_the_folder_keeps_lags_units_the_start_and_the_warnings(tmp_path):
    path = HotPlate(zones=(2, 1), pad=(0, 0)).write(tmp_path, "initial = 60")
    save_design(design := make_design(load_problem(path)), tmp_path / "design")
    again = load_design(tmp_path / "design")
    assert '"version": 3' in (tmp_path / "design/design.json").read_text()
    assert not any((getattr(design.plant, m) != getattr(again.plant, m)).nnz for m in "ABCE")
    np.testing.assert_allclose(again.plant.C @ again.initial, 60)
    np.testing.assert_array_equal(again.ambient_load, design.load)
    assert (again.plant.actuator_units, again.plant.state_unit) == (("W", "W"), "°C")
    np.testing.assert_array_equal(again.plant.mesh.surface.points, design.plant.mesh.points)
    assert [isinstance(note, Doubt) for note in again.plant.notes] == [False, True]
