"""Loads and errors in the model, with and without integral action, on real gateways."""

from dataclasses import replace

import numpy as np
import pytest

import bandlq
from bandlq import InputError, Problem, make_design, run_hil
from tests.support.oracle import central_law
from tests.support.plants import changed, square_plate

PLATE = square_plate(8)
HEATERS = changed(PLATE, C=PLATE.B.T)
WRONG = "[plant]\nA = 1.2\nB = 0.8\nE = 0.8\n[[load]]\nstart = 60\nvalue = -0.05\n"


def heaters(**changes):
    settings = {"Q": 25, "limits": (0, 6), "setpoint": 1, "neighbours": 12, "load": -0.2}
    return make_design(Problem(HEATERS, **settings | changes))


@pytest.fixture
def faults(tmp_path):
    def write(text):
        (tmp_path / "faults.toml").write_text(text)
        return tmp_path / "faults.toml"

    return write


@pytest.mark.system
def test_integral_action_leaves_no_offset_where_the_plain_law_does(faults, tmp_path):
    plain = run_hil(heaters(), tmp_path / "run", gateways=2, faults=faults(WRONG))
    assert plain.tracking_error > 0.02

    bandlq.save_design(heaters(integral=True), tmp_path / "design")
    design = bandlq.load_design(tmp_path / "design")
    run = run_hil(design, tmp_path / "run", gateways=3, faults=faults(WRONG))
    assert abs(run.trace.y[-1] - 1).max() < 1e-3

    # Sums without a band take in the whole start, and so drive the commands into their limit.
    design = replace(design, integral=replace(design.integral, approach_s=None))
    run = run_hil(design, tmp_path / "run", gateways=3, faults=faults(WRONG))
    assert (run.trace.u == 6).any()
    np.testing.assert_allclose(run.trace.u, central_law(design, run.trace.y), rtol=0, atol=1e-9)


@pytest.mark.system
def test_scattered_actuators_undo_a_fifth_less_power_too(faults, tmp_path):
    design = make_design(Problem(square_plate(14), setpoint=1, integral=True))
    assert not design.integral.exact
    run = run_hil(design, tmp_path / "run", gateways=2, faults=faults("[plant]\nB = 0.8"))
    assert run.tracking_error < 1e-3


def test_a_known_load_leaves_no_offset(tmp_path):
    assert run_hil(heaters(), tmp_path, gateways=1, steps=300).tracking_error < 1e-6


@pytest.mark.system
def test_a_long_saturation_does_not_wind_the_integrators_up(faults, tmp_path):
    design, text = heaters(integral=True), "[[load]]\nvalue = -10\nend = 2000\n"
    run = run_hil(design, tmp_path / "run", gateways=1, faults=faults(text))
    assert (run.trace.u[100:2000] == 6).mean() > 0.9
    assert run.trace.t.size < 2000 + 3 * design.settling_steps + 100 < 4000
    assert run.tracking_error < 1e-3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[plant]\nB = [1, 2]", r"\[plant\]: B has 2 values, but there are 72 actuators"),
        ("[plant]\na = 2", "Did you mean A"),
        ("[plant]\nE = 0", r"positive and finite under \[plant\]"),
        ("[load]\nvalue = 1", r"each written \[\[load\]\]"),
        ("[[load]]\nvalue = 1\nnodes = [144]", "no node 144"),
        ("[[load]]\nvalue = nan", "holds NaN"),
        ("[[load]]\nvalue = 1\nstart = 5\nend = 5", r"end above it under \[\[load\]\] number 1"),
        ("[[kill]]\ngateway = 'g7'", "no gateway 'g7'"),
        ("[[kill]]\ngateway = 'g1'\nend = 999", "needs step 999, but the run has only 500"),
        ("[[partition]]\ngateways = ['g0', 'g1', 'g2', 'g3']", "would do nothing"),
        ("[[kill_broker]]", "needs --mode realtime"),
        ("[[setpoint]]\nvalue = [1, 2]", "there are 72 sensors"),
        ("[safety]\nsafe_output = 9", "outside its limits"),
        ("[watchdog]\noutput = [1, 2]", "there are 72 actuators"),
    ],
)
def test_a_mistake_in_the_faults_is_named_before_anything_runs(design, faults, text, message):
    path = faults(text)
    with pytest.raises(InputError, match=f"faults.toml: .*{message}"):
        run_hil(design, path.parent / "run", faults=path, steps=500)
    assert not (path.parent / "run").exists()
