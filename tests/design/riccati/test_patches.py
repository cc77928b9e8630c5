import importlib
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from bandlq import DesignError, InputError, Plant, lqr, models
from bandlq_design.riccati import patches
from tests.support import oracle
from tests.support.oracle import array, relative_error
from tests.support.plants import changed, rod, square_membrane, square_plate


def string(n, damping):
    """Waves along a line, whose patches stay small."""
    line, one = rod(n, every=2), sp.eye_array(n)
    C = sp.block_diag([line.C, line.C])
    return models.second_order_plant(one, damping * one, -line.A, line.B, C)


@pytest.mark.system
@pytest.mark.parametrize("damping", [0.1, 0.01])
def test_on_a_membrane_the_cut_gain_costs_little_more_than_the_exact_one_cut(damping):
    plant = square_membrane(14, damping)
    F, X = oracle.optimum(plant)
    cut = F * (abs(F) >= np.sort(abs(F))[:, [-60]])
    solution = lqr(plant, method="patches", per_row=60)
    ours, exact = (oracle.cost(plant, gain) / np.trace(X) - 1 for gain in (solution.F, cut))
    assert (solution.method, np.diff(solution.F.indptr).max()) == ("patches", 60)
    assert ours <= 1.5 * exact + 2e-4


@pytest.mark.parametrize("options", [{"wind": 30}, {"reaction": 60}])
def test_the_error_falls_with_the_width_and_the_edge_tracks_it(options):
    plant = square_plate(16, **options)
    F, X = oracle.optimum(plant)
    for hops, most in ((3, 0.2), (6, 0.02)):
        solution = lqr(plant, method="patches", hops=hops)
        assert solution.edge / 3 < relative_error(solution.F, F) < min(most, 3 * solution.edge)
        assert relative_error(plant.E.T @ solution.Z @ plant.E, X) < 2 * most


def test_wide_actuators_and_sensors_an_idle_one_and_matrix_weights():
    line = rod(200, every=2)
    spread = sp.eye_array(200) + sp.eye_array(200, k=1) / 2 + sp.eye_array(200, k=2) / 3
    plant = changed(line, B=sp.hstack([spread @ line.B, np.zeros((200, 1))]), C=line.C @ spread)
    Q, R = (
        3 * sp.eye_array(100) - rod(100).A,
        sp.block_diag([5 * sp.eye_array(100) + rod(100).A, [[1]]]),
    )
    found = lqr(plant, Q, R, "patches", hops=30).F
    assert relative_error(found, oracle.optimum(plant, array(Q), array(R))[0]) < 1e-3


@pytest.mark.parametrize("joined_by", ["sensor", "R"])
def test_what_joins_distant_nodes_is_not_cut_off_by_the_patches(joined_by):
    plant, R, ends = rod(200), np.eye(200), np.eye(200)[[0]] - np.eye(200)[[-1]]
    if joined_by == "sensor":
        plant = changed(plant, C=sp.vstack([plant.C, sp.csr_array(5 * ends)]))
    else:
        R += 30 * ends.T @ ends
    solution = lqr(plant, R=R, method="patches")
    error = relative_error(solution.F, oracle.optimum(plant, R=R)[0])
    assert error < max(2 * solution.edge, 1e-8) < 0.16


def test_no_patch_parts_a_displacement_from_its_velocity_in_any_order_or_units():
    plant, rng = string(150, 0.01), np.random.default_rng(0)
    T = sp.diags_array(10 ** rng.uniform(-3, 3, 300)).tocsr()[rng.permutation(300)]
    other = Plant(T.T @ plant.A @ T, T.T @ plant.B, plant.C @ T, 1e-12 * T.T @ plant.E @ T)
    found = lqr(other, method="patches", hops=25).F @ sp.linalg.inv(T.tocsc())
    assert relative_error(found, oracle.optimum(plant)[0]) < 0.01


def test_auto_turns_to_patches_where_newton_cannot_start_and_says_so(monkeypatch):
    choice = importlib.import_module("bandlq_design.riccati.lqr")
    monkeypatch.setattr(choice, "SMALL", 0)
    monkeypatch.setattr(choice, "_DENSE_BEATS_PATCHES", 0)
    plant = string(150, 0.1)
    solution = lqr(plant)
    assert solution.method == "patches"
    assert "second-order" in solution.notes[0]
    assert relative_error(solution.F, oracle.optimum(plant)[0]) < 0.01


def test_a_form_whose_equations_are_in_another_order_is_solved_alike():
    line = rod(200)
    shuffled = sp.eye_array(200, format="csr")[np.roll(np.arange(200), 1)]
    plant = Plant(shuffled @ line.A, shuffled @ line.B, line.C, shuffled)
    found, expected = (lqr(each, method="patches", hops=4) for each in (plant, line))
    assert relative_error(found.F, expected.F) < 1e-9
    assert relative_error(shuffled.T @ found.Z @ shuffled, expected.Z) < 1e-9


def test_patches_too_large_to_solve_are_not_started():
    with pytest.raises(DesignError, match="a patch would have"):
        lqr(models.heat((21, 21, 21), "difference"), method="patches", hops=60)


def test_a_task_holds_its_patch_and_nothing_more_of_the_plant(monkeypatch):
    sizes, solve = [], patches.solve_patch
    monkeypatch.setattr(
        patches, "solve_patch", lambda patch: sizes.append(len(pickle.dumps(patch))) or solve(patch)
    )
    lqr(rod(200), method="patches", hops=5)
    small = max(sizes)
    lqr(rod(5000), method="patches", hops=5)
    assert max(sizes) < 1.2 * small


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "patches", "w": 1}, "not as w"),
        ({"client": 8786}, "must be a running distributed.Client"),
        ({"client": "pigeon://loft"}, "No Dask scheduler answers"),
        ({"client": "tcp://127.0.0.1:1", "method": "dense"}, "runs on a cluster"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        lqr(rod(3), **options)
