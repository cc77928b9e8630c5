import numpy as np
import pytest

from bandlq import Problem, lqr, make_design, output_feedback
from bandlq_design.costs import comparison
from tests.support import oracle
from tests.support.plants import square_plate


def true_gap(plant, neighbours):
    K = output_feedback(plant, lqr(plant), neighbours)
    return oracle.cost(plant, K @ plant.C) / np.trace(oracle.optimum(plant)[1]) - 1


@pytest.mark.parametrize("max_gap", [0.5, 0.03, 0.008])
def test_max_gap_picks_the_fewest_neighbours_that_meet_it(max_gap):
    plant = square_plate(10)
    count = np.diff(make_design(Problem(plant, max_gap=max_gap)).K.indptr).max()
    assert true_gap(plant, count) <= max_gap
    assert count == 1 or true_gap(plant, count - 1) > max_gap


@pytest.mark.system
def test_an_estimated_gap_meets_the_limit_with_room_for_its_error(monkeypatch):
    monkeypatch.setattr(comparison, "has_exact_costs", lambda _: False)
    plant = square_plate(16)
    design = make_design(Problem(plant, max_gap=0.03))
    assert not design.cost.exact
    assert 0.015 < true_gap(plant, np.diff(design.K.indptr).max()) <= 0.03


def test_the_sweep_has_the_true_gaps_and_none_where_the_loop_is_not_stable():
    plant = square_plate(8, reaction=110)
    sweep = make_design(Problem(plant, neighbours=20), sweep=True).sweep
    assert [point.neighbours for point in sweep] == [1, 2, 4, 8, 16, 20, 32]
    assert sweep[0].gap is None
    for point in sweep[-2:]:
        assert point.gap == pytest.approx(true_gap(plant, point.neighbours), rel=1e-5)
