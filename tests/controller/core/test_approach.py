"""A static law's sums leave out the error of a move, on the exact sampled plant."""

from dataclasses import replace

import numpy as np
import pytest

from bandlq_model.plant.weights import Limits
from tests.support.loop import Loop
from tests.support.observers import WRONG, plate_design
from tests.support.oracle import central_law

WAY = 180 - 22


def designs(limited=True):
    """With sums, and the same without."""
    design = plate_design("static", (2, 2))
    if not limited:
        design = replace(design, limits=Limits(np.full(4, -np.inf), np.full(4, np.inf)))
    return design, replace(design, Ki=None, integral=None)


@pytest.mark.parametrize("limited", [True, False])
def test_the_sums_add_no_overshoot_to_a_start_a_new_set_point_or_a_resume(limited):
    peaks = []
    for design in designs(limited):
        loop = Loop(design, as_built=True).run(400).retarget(200).run(300)
        y = np.array(loop.switch(True).run(200).switch(False).run(300).y)
        peaks.append([y[:400].max(), y[400:700].max(), y[900:].max()])
    assert (np.subtract(*peaks) < 0.002 * WAY).all()


def test_a_wrong_model_still_leaves_no_offset():
    summing, plain = (Loop(each, as_built=True, **WRONG).run(1000).errors() for each in designs())
    assert abs(summing[-1]).max() < 0.01 < 1 < abs(plain[-1]).max()


def test_a_design_without_the_time_of_its_approach_sums_all_the_error():
    design = designs()[0]
    design = replace(design, integral=replace(design.integral, approach_s=None))
    loop = Loop(design, as_built=True).run(200)
    np.testing.assert_allclose(loop.u, central_law(design, np.array(loop.y)), atol=1e-9)
    assert not any(each.config.law.needs_version_4 for each in loop.gateways.values())
