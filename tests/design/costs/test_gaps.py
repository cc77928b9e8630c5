from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

from bandlq import Problem, lqr, make_design, output_feedback
from bandlq_design.costs import comparison
from bandlq_design.costs.comparison import GapMeter
from bandlq_design.costs.lost import CostedRuns
from bandlq_design.sparsity.natural import Natural
from bandlq_model.plant.weights import as_weights
from tests.support import oracle
from tests.support.families import graded_ticks, padded_sheet, steel_sheet
from tests.support.plants import square_membrane, square_plate
from tests.support.starts import other_start

PLANTS = {
    "flow": lambda: (square_plate(16, wind=10), {"Q": 2, "R": 3}),
    "waves": lambda: (square_membrane(7, 0.1), {}),
    "graded": lambda: (steel_sheet(graded_ticks(13, 100)), {}),
    "too narrow a band": lambda: (padded_sheet(3, 4, 0.5), {"Q": 25, "hops": 3}),
    "unstable": lambda: (square_plate(12, reaction=30), {}),
}


def true_gaps(plant, keys, *gains):
    Q, R = keys.get("Q", 1), keys.get("R", 1)
    best = np.trace(oracle.optimum(plant, Q, R)[1])
    return [oracle.cost(plant, gain, Q, R) / best - 1 for gain in gains]


def compared(plant, keys, F, K):
    natural = Natural.of(plant, as_weights(plant, keys.get("Q", 1), keys.get("R", 1)))
    with ThreadPoolExecutor(1) as background:
        meter = GapMeter(natural, natural.state_gain(F), False, background)
        return meter.comparison(natural.output_gain(K))()


@pytest.mark.parametrize("name", PLANTS)
def test_exact_and_estimated_gaps_agree_with_slicot(name, monkeypatch):
    plant, keys = PLANTS[name]()
    solution = lqr(plant, **keys)
    K = output_feedback(plant, solution, 8)
    gap, idle = true_gaps(plant, keys, K @ plant.C, 0 * solution.F)
    exact = compared(plant, keys, solution.F, K)
    monkeypatch.setattr(comparison, "has_exact_costs", lambda _: False)
    monkeypatch.setattr(comparison, "_STATE_RUNS", 64 * plant.states)
    estimate = compared(plant, keys, solution.F, K)
    assert (exact.exact, estimate.exact) == (True, False)
    assert exact.gap == pytest.approx(gap, rel=1e-5)
    assert abs(estimate.gap - gap) < 3 * estimate.gap_error < 0.6 * gap
    if np.isinf(idle):
        for cost in (exact, estimate):
            assert (cost.open_loop_stable, cost.no_control_gap) == (False, None)
    else:
        assert exact.no_control_gap == pytest.approx(idle, rel=1e-5)
        assert abs(estimate.no_control_gap - idle) < 3 * estimate.no_control_gap_error < idle


@pytest.mark.system
@pytest.mark.parametrize("name", ["flow", "graded", "too narrow a band"])
def test_an_estimate_holds_to_its_error_from_every_start(name, monkeypatch):
    plant, keys = PLANTS[name]()
    design = make_design(Problem(plant, neighbours=8, **keys))
    monkeypatch.setattr(comparison, "has_exact_costs", lambda _: False)
    monkeypatch.setattr(comparison, "_STATE_RUNS", 16 * plant.states)
    misses = []
    for seed in range(100, 130):
        with other_start(seed):
            found = compared(plant, keys, design.F, design.K)
        misses.append(abs(found.gap - design.cost.gap) / found.gap_error)
    assert np.mean(np.array(misses) < 2) >= 0.9
    assert np.median(misses) > 0.1  # or the error would say little


@pytest.mark.parametrize("share", [0.0, 0.5, 0.97, 3.0])
def test_the_loss_of_a_run_is_its_cost_above_the_optimal_one(share):
    plant, R = square_plate(8, wind=20), np.eye(32) + 0.02
    F, X = oracle.optimum(plant, 50, R)
    starts = np.random.default_rng(0).standard_normal((64, 4))
    runs = CostedRuns(plant, as_weights(plant, 50, R), sp.csr_array(share * F), starts, 1e-9, 1e-6)
    loss, lost = runs.loss(), runs.cost - (starts * (X @ starts)).sum(axis=0)
    assert (abs(loss.lost - lost) <= loss.doubt).all()
    assert loss.doubt.sum() < 0.35 * lost.sum()
