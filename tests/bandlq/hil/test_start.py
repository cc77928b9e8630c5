"""Runs of a plate in a room: where they start, and that no verdict depends on the zero."""

import numpy as np
import pytest

from bandlq import InputError, load_problem, make_design, run_hil
from tests.support.hot_plates import HotPlate

SMALL = HotPlate(zones=(2, 1))


def designed(folder, *changes):
    path = SMALL.write(folder, "spacing = 0.025", rest="[weights]\nQ = 100\n[control]\nperiod = 2")
    for file in (path, folder / "devices.csv"):
        text = file.read_text("utf-8")
        for old, new in changes:
            text = text.replace(old, new)
        file.write_text(text, "utf-8")
    return make_design(load_problem(path))


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    return designed(tmp_path_factory.mktemp("plate"))


def run(design, folder, script="seed = 0", steps=150):
    (folder / "f.toml").write_text(script)
    return run_hil(design, folder / "run", gateways=1, steps=steps, faults=folder / "f.toml")


def test_it_starts_at_rest_and_the_heaters_watts_are_no_temperature(design, tmp_path):
    done = run(design, tmp_path, "[pass]\nmin_state = 21.9\nmax_state = 195")
    assert done.passed
    np.testing.assert_allclose(done.trace.y[0], 22)
    assert done.trace.x.max() > 199


@pytest.mark.system
def test_a_plate_that_conducts_better_stands_in_the_same_room(design, tmp_path):
    script = "[plant]\nA = 1.3\nE = 0.8\n[[dead_actuator]]\nactuators = [0, 1]"
    np.testing.assert_allclose(run(design, tmp_path, script, 20).trace.y, 22)


@pytest.mark.system
def test_it_cools_from_a_hot_start_as_the_closed_form_says(design, tmp_path):
    done = run(design, tmp_path, "[plant]\ninitial = 300", 30)
    rate, t = 24 / (0.01 * 2700 * 896), done.trace.t
    lagged = (np.exp(-rate * t) - 4 * rate * np.exp(-t / 4)) / (1 - 4 * rate)
    np.testing.assert_allclose(done.trace.y[:, 0], 22 + 278 * lagged, rtol=1e-5)
    assert done.passed
    assert not done.record["faults"]
    with pytest.raises(InputError, match=r'\[plant\]: initial must be a number or "rest"'):
        run(design, tmp_path, '[plant]\ninitial = "hot"')


@pytest.mark.system
def test_rest_in_a_faults_file_replaces_the_designs_start(tmp_path):
    warm = designed(tmp_path, ("thickness", "initial = 100\nthickness"))
    np.testing.assert_allclose(run(warm, tmp_path, '[plant]\ninitial = "rest"', 2).trace.y[0], 22)


@pytest.mark.system
def test_cooling_to_zero_is_no_overshoot_and_counts_from_the_room(tmp_path):
    cooler = designed(tmp_path, (",0,200,", ",-50,50,"), (",180", ",0"))
    done = run(cooler, tmp_path)
    assert done.passed
    assert done.tracking_error == pytest.approx(
        np.hypot(*done.trace.y[-1]) / np.hypot(22, 22), abs=1e-6
    )


@pytest.mark.system
def test_an_overshoot_counts_from_the_room_in_kelvin_too(tmp_path):
    changes = ("°C", "K"), (",180", ",335"), ("ambient = 22", "ambient = 295")
    welded = "[[dead_actuator]]\nactuators = [0, 1]\nvalue = 33"
    done = run(designed(tmp_path, *changes), tmp_path, welded)
    assert 355 < done.trace.y.max() < 1.2 * 335
    assert [check["name"] for check in done.record["checks"] if not check["passed"]] == [
        "overshoot"
    ]
