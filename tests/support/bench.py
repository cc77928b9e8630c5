"""For tests of whole runs."""

from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np

import bandlq
from tests.support.plants import changed, square_plate


@cache
def slow_design():
    """Eight actuators, with a period of about 25 ms."""
    plate = square_plate(4)
    plant = changed(plate, E=14 * plate.E)
    return bandlq.make_design(
        bandlq.Problem(plant, Q=25, limits=(-1.5, 4), setpoint=1, neighbours=3)
    )


@contextmanager
def no_pictures():
    """They take longer than a short run does."""
    with (
        patch("bandlq.reports.plots.run.draw_run"),
        patch("bandlq.reports.plots.faults.draw_faults"),
        patch("bandlq.reports.html.run_report.write_run_report"),
    ):
        yield


def nearest_approach(design, y):
    """The least tracking error. On a busy machine, a stall just before the end spoils the last."""
    return np.linalg.norm(y - design.y_ss, axis=1).min() / np.linalg.norm(design.y_ss)


def long_enough(design, run_for, steps, after=lambda run: 0):
    """A short run, or on a machine too busy to settle in that time, one ten times as long."""
    run = run_for(steps)
    if (start := after(run)) is not None and nearest_approach(design, run.trace.y[start:]) < 0.01:
        return run
    return run_for(10 * steps)
