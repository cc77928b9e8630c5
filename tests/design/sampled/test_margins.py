import math

import pytest
import scipy.sparse as sp

from bandlq import Plant, Problem, make_design
from bandlq_design.sampled.loop import Loop
from bandlq_design.sampled.margins import find_margins
from bandlq_design.sampled.period import choose_period
from tests.support.oracle import sampled_radius
from tests.support.plants import changed, square_membrane, square_plate
from tests.support.starts import other_start
from tests.support.structures import beam


def margins_of(plant, K, period, open_loop_stable):
    loop = Loop(plant, K)
    return find_margins(loop, choose_period(loop, period), open_loop_stable)


def test_an_integrator_has_the_margins_of_its_closed_form():
    # z² − z + g k T has roots on the circle at g k T = 1. With d periods of delay they lie there
    # at k T = 2 sin(π / (4 d + 2)), which d = 4 meets here.
    period = 2 * math.sin(math.pi / 18)
    found = margins_of(Plant([[0]], [[1]], [[1]]), sp.csr_array([[1.0]]), period, False)
    assert 0.99 < found.most_gain * period <= 1
    assert 3.96 < found.delay_s / period <= 4.001
    assert found.open_ended == ("least_gain",)


def test_an_unstable_plant_needs_the_least_gain_of_its_closed_form():
    found = margins_of(Plant([[1]], [[1]], [[1]]), sp.csr_array([[4.0]]), 0.05, False)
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
        sampled_radius(design, margins.most_gain)
        < 1
        < sampled_radius(design, 1.1 * margins.most_gain)
    )
    assert sampled_radius(design, late=late) < 1 < sampled_radius(design, late=1.1 * late)
    assert (margins.least_gain == 0) == design.cost.open_loop_stable
    if margins.least_gain:
        least = margins.least_gain
        assert sampled_radius(design, least) < 1 < sampled_radius(design, least / 1.1)


@pytest.mark.system
def test_the_gain_margin_holds_from_every_start():
    design = make_design(Problem(square_plate(14, wind=60), Q=25, neighbours=8))
    for seed in range(3):
        with other_start(seed):
            gain = margins_of(design.plant, design.K, design.period, True).most_gain
        assert sampled_radius(design, gain) < 1 < sampled_radius(design, 1.1 * gain), seed


def test_a_stiff_structures_passing_growth_is_not_taken_for_instability():
    bar = beam(40, [39], [39])
    design = make_design(Problem(changed(bar, C=sp.vstack([bar.C, bar.B.T])), Q=10))
    gain = design.margins.most_gain
    assert sampled_radius(design, gain) < 1 < sampled_radius(design, 1.1 * gain)


def test_a_structure_that_its_integrators_upset_at_a_low_gain_has_a_least_gain():
    # By Routh's test the loop is stable at a factor g if (0.0004 + g)(1 + 10 g) > 1.4 g. That
    # fails from g = 0.001 to 0.039.
    plant = Plant([[0, 1], [-1, -4e-4]], [0, 1], [[1, 0], [0, 1]])
    loop = Loop(plant, sp.csr_array([[10.0, 1.0]]), sp.csr_array([[1.4, 0.0]]))
    found = find_margins(loop, choose_period(loop, 1e-3), True)
    assert found.least_gain == 1 / 16
    assert "least_gain" in found.open_ended
