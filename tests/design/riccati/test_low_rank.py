import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import (
    DesignError,
    InputError,
    Plant,
    Problem,
    load_design,
    load_plant,
    lqr,
    make_design,
    save_design,
)
from bandlq.reports.text.design import design_text
from tests.support import oracle
from tests.support.oracle import relative_error
from tests.support.plants import changed, rod, square_membrane, square_plate


def with_few(plant):
    return changed(plant, B=plant.B[:, ::9][:, :3], C=plant.C[::7][:4])


@pytest.mark.parametrize(
    "plant",
    [
        square_plate(10),
        square_plate(10, wind=80),
        square_plate(10, reaction=40),
        square_membrane(7, 0.3),
    ],
    ids=["heat", "convection", "unstable", "waves"],
)
def test_it_is_slicots_answer_for_matrix_weights(plant):
    plant = with_few(plant)
    Q, R = 100 * (np.diag([1.0, 2, 2, 1]) - np.eye(4, k=1) - np.eye(4, k=-1)), np.eye(3) + 0.3
    solution, (F, X) = lqr(plant, Q, R, "low-rank"), oracle.optimum(plant, Q, R)
    assert relative_error(solution.F, F) < 1e-7
    assert relative_error(plant.E.T @ solution.Z @ plant.E, X) < 1e-7


def test_the_units_change_nothing():
    plant, rng = with_few(square_plate(10)), np.random.default_rng(0)
    T = sp.diags_array(10 ** rng.uniform(-3, 3, 100)).tocsr()
    other = Plant(T @ plant.A @ T, T @ plant.B, plant.C @ T, 1e-12 * T @ plant.E @ T)
    found = lqr(other, method="low-rank").F / T.diagonal()
    assert relative_error(found, oracle.optimum(plant)[0]) < 1e-6


def test_a_Z_too_large_to_form_is_given_as_its_factor():
    line = rod(9000)
    solution = lqr(changed(line, A=line.A - sp.eye_array(9000), B=line.B[:, [5]], C=line.C[[6]]))
    assert relative_error(solution.F, solution.factor[[5]] @ solution.factor.T) < 1e-12
    with pytest.raises(InputError, match=r"Use \.factor"):
        solution.Z  # noqa: B018


def test_many_inputs_are_refused():
    with pytest.raises(InputError, match="at most 100 actuators"):
        lqr(rod(1101), method="low-rank")


@pytest.mark.parametrize("name", ["slicot/heat.mat", "slicot/pde.mat", "beam/LF10.mat"])
@pytest.mark.parametrize("method", ["auto", "low-rank"])
def test_published_models_with_one_input_cost_the_optimum(shared, name, method):
    plant = load_plant(shared / "data" / name)
    found = oracle.cost(plant, lqr(plant, 1e4, method=method).F, 1e4)
    assert found == pytest.approx(np.trace(oracle.optimum(plant, 1e4)[1]), rel=1e-3)


@pytest.mark.system
def test_the_rail_with_its_own_inputs_solves_its_equation_and_is_called_not_local(shared):
    plant = load_plant(shared / "data/rail/rail_5177.mat")
    solution, probe = lqr(plant, 1e4), np.random.default_rng(0).random(5177)
    L, F = solution.factor, solution.F
    W = 1e4 * plant.C.T @ (plant.C @ probe)
    EL, AL = plant.E.T @ L, plant.A.T @ L
    residual = W + EL @ (AL.T @ probe) + AL @ (EL.T @ probe) - F.T @ (F @ probe)
    assert la.norm(residual) < 1e-8 * la.norm(W)
    assert "The gain is not local" in solution.notes[0]


def test_the_summary_says_where_no_static_gain_comes_near(tmp_path):
    line = rod(60)
    save_design(
        make_design(Problem(changed(line, B=line.B[:, [10]], C=line.C[[25]]), Q=1e4)), tmp_path
    )
    text = " ".join(design_text(load_design(tmp_path), tmp_path).split())
    assert "The gain is not local" in text
    assert 'An observer would do clearly better. For that, put law = "auto"' in text


@pytest.mark.parametrize("states", [60, 1600])
def test_a_mode_that_symmetry_hides_from_the_actuators_is_named(states):
    # Two like rods share one actuator, so their difference cannot be steered.
    line = rod(states // 2)
    A = line.A + 2 * (np.pi / (states // 2 + 1)) ** 2 * sp.eye_array(states // 2)
    plant = Plant(sp.block_diag([A, A]), sp.vstack([line.B[:, [9]]] * 2), np.eye(states)[[9, -9]])
    with pytest.raises(DesignError, match="not stabilisable"):
        lqr(plant, method="low-rank")


def test_a_small_plant_whose_sensors_are_far_from_its_actuators_gets_the_exact_gain():
    whole = square_plate(20)
    plant = changed(whole, B=whole.B[:, [66, 132]], C=whole.C[[66, 132]])
    solution = lqr(plant)
    assert oracle.relative_error(solution.F, oracle.optimum(plant)[0]) < 1e-6
    assert "not local" in " ".join(solution.notes)
