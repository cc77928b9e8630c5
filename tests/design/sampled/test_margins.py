import math

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import Plant, Problem, make_design
from bandlq_design.checks import stability
from bandlq_design.linalg import repeated_solve
from bandlq_design.linalg.repeated_solve import quick_solver
from bandlq_design.linalg.spectral_radius import Effort, spectral_radius
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.margins import find_margins
from tests.support import oracle
from tests.support.plants import changed, square_membrane, square_plate


def dense_radius(design, gain=1.0, late=1.0):
    """By matrix exponentials, with each command acting `late` periods after its sample."""
    plant, waiting = design.plant, math.ceil(late)
    n, m = plant.B.shape
    Phi, Gamma = oracle.discretised(plant, design.period)
    newer = oracle.discretised(plant, (waiting - late) * design.period)[1]
    commands = np.vstack(
        [
            np.hstack([-gain * (design.K @ plant.C).toarray(), np.zeros((m, waiting * m))]),
            np.eye(waiting * m, n + waiting * m, n),
        ]
    )
    x = Phi @ np.eye(n, n + waiting * m)
    x += (Gamma - newer) @ commands[-m:] + newer @ commands[-2 * m : -m]
    return abs(la.eigvals(np.vstack([x, commands[:-m]]))).max()


def test_an_integrator_has_the_margins_of_its_closed_form():
    # z² − z + g k T has roots on the circle at g k T = 1. With d periods of delay they lie there
    # at k T = 2 sin(π / (4 d + 2)), which d = 4 meets here.
    period = 2 * math.sin(math.pi / 18)
    found = find_margins(Loop(Plant([[0]], [[1]], [[1]]), sp.csr_array([[1.0]])), period, False)
    assert 0.99 < found.most_gain * period <= 1
    assert 3.96 < found.delay_s / period <= 4.001
    assert found.open_ended == ("least_gain",)


def test_an_unstable_plant_needs_the_least_gain_of_its_closed_form():
    found = find_margins(Loop(Plant([[1]], [[1]], [[1]]), sp.csr_array([[4.0]])), 0.05, False)
    assert 0.25 <= found.least_gain < 0.2525


@pytest.mark.parametrize(
    "plant",
    [square_plate(11, wind=10), square_plate(11, reaction=40), square_membrane(7, 0.1)],
    ids=["convection", "unstable", "membrane"],
)
def test_the_loop_is_stable_at_each_margin_and_not_a_tenth_beyond(plant):
    design = make_design(Problem(plant, Q=25, neighbours=8))
    margins, late = design.margins, design.margins.delay_s / design.period
    assert (
        dense_radius(design, margins.most_gain) < 1 < dense_radius(design, 1.1 * margins.most_gain)
    )
    assert dense_radius(design, late=late) < 1 < dense_radius(design, late=1.1 * late)
    assert (margins.least_gain == 0) == design.cost.open_loop_stable
    if margins.least_gain:
        least = margins.least_gain
        assert dense_radius(design, least) < 1 < dense_radius(design, least / 1.1)


@pytest.mark.parametrize("outlier", [0.995, 1.005, -1.005])
def test_one_pole_outside_a_crowd_is_not_missed(outlier):
    poles = np.append(np.linspace(-0.9, 0.99, 20_000), outlier)
    found = spectral_radius(lambda x: poles * x, poles.size, Effort(1e-6, 0.1, 5000))
    assert found.sure
    assert found.value == pytest.approx(abs(outlier), abs=1e-3)


@pytest.mark.parametrize("patience", [1, 1000], ids=["factors", "iteration"])
def test_the_quick_solver_meets_its_tolerance(patience, monkeypatch):
    monkeypatch.setattr(repeated_solve, "LARGE", 0)
    plant = square_plate(20, wind=10)
    matrix, b = 300 * plant.E - plant.A, np.random.default_rng(0).standard_normal((400, 2))
    assert oracle.relative_error(matrix @ quick_solver(matrix, 1e-6, patience)(b), b) < 2e-6


@pytest.mark.parametrize("rightmost", [-2.0, 2.0])
def test_a_large_loop_that_fails_the_energy_test_is_judged_as_its_poles_say(rightmost, monkeypatch):
    plant = square_plate(24, wind=30)
    F = (0.1 * plant.B.T).tocsr()
    plant = changed(plant, A=plant.A + (rightmost - oracle.rightmost_pole(plant, F)) * plant.E)
    for module, name in ((stability, "SMALL"), (stability, "LARGE"), (repeated_solve, "LARGE")):
        monkeypatch.setattr(module, name, 0)
    verdict = stability.check_stability(plant, F)
    assert (verdict.stable, verdict.method) == (rightmost < 0, "arnoldi")
