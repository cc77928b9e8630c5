"""What the summary and the report say of each kind of law, and of its gap to the best."""

from dataclasses import replace

import pytest

from bandlq import Problem, make_design, models
from bandlq.performance.work import longest_stride
from bandlq.reports.text.design import design_figures, design_paragraphs, reservations


@pytest.fixture(scope="module")
def static():
    return make_design(Problem(models.heat((3, 3)), Q=25))


@pytest.fixture(scope="module")
def observer():
    return make_design(Problem(models.heat((3, 3)), Q=25, law="observer"))


def costing(design, **fields):
    return replace(design, cost=replace(design.cost, **fields))


def test_the_gap_to_the_best_leads_and_says_when_an_observer_would_help(static):
    fields = {"gap_to_best": 0.21, "gap_to_best_exact": True, "per_zone_gap_to_best": 0.032}
    design = costing(static, **fields, observer_is_better=True)
    text = design_paragraphs(design)["Cost"]
    assert text.startswith("21% above the best possible controller")
    assert "P loop for each zone is 3.2% above" in text
    assert 'put law = "auto" under [control]' in text
    assert "21% more than the best" in " ".join(reservations(design))
    assert "auto" not in design_paragraphs(costing(design, observer_is_better=False))["Cost"]


def test_a_design_without_that_gap_is_judged_by_the_optimum(static):
    design = costing(static, gap_to_best=None, gap=0.3)
    assert design_paragraphs(design)["Cost"].startswith("30% above the optimum")
    assert "It costs 30% more than the optimum." in reservations(design)


def test_an_observer_is_described_and_is_not_blamed_for_the_static_gain(observer, tmp_path):
    design = costing(observer, gap=5.0, gap_to_best=0.002)
    paragraphs, figures = design_paragraphs(design), design_figures(design, tmp_path)
    states = design.controller().A.shape[0]
    assert (figures["law"], figures["observer_states"]) == ("observer", states)
    assert f"coarse model of the plant, with {states} states" in paragraphs["Law"]
    assert "does not run" in paragraphs["Static K"]
    assert not any("cost" in doubt for doubt in figures["reservations"])


def test_an_observer_is_simulated_at_its_own_period_only(observer):
    patient = replace(observer, margins=replace(observer.margins, delay_s=300 * observer.period))
    assert longest_stride(replace(patient, observer=None)) > 1
    assert longest_stride(patient) == 1
