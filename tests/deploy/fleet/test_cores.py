"""The cores of a fleet in one process, against the law computed in one place."""

import numpy as np

from bandlq_deploy.fleet.cores import Cores
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_design.partition import partition_law
from tests.support.oracle import central_law


def test_a_gateway_that_was_away_learns_of_a_stop_and_a_set_point(small_design):
    split, y = partition_law(small_design.law, 3), np.linspace(0.8, 1.1, 8)
    moved = small_design.retarget(0.9)
    first, second = (
        gateway_configs(each, split, [""] * 3, "", each.period) for each in (small_design, moved)
    )
    cores = Cores(first)
    np.testing.assert_allclose(cores.step(0, y), central_law(small_design, y[None])[0])
    cores.kill("g1")
    cores.switch(stopped=True)
    cores.adopt(second)
    assert np.array_equal(cores.step(1, y), np.where(split.actuator_gateway == 1, np.nan, 0), True)
    cores.restart("g1")
    assert not cores.step(2, y).any()
    cores.switch(stopped=False)
    np.testing.assert_allclose(cores.step(3, y), central_law(moved, y[None])[0])
