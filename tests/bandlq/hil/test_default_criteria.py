"""The verdict of a run whose faults file states no criteria."""

import numpy as np
import pytest

from bandlq import Plant, Problem, make_design, run_hil
from tests.support.lid import lid_design, soft_lid_design

COME_OFF = '[[sensor]]\nkind = "stuck"\nsensors = [1]\nvalue = 0\nstart = 50\n'
WELDED = "[[dead_actuator]]\nactuators = [0, 1, 2, 3, 4, 5]\nvalue = 40\n"


def run(design, script, folder, steps=300, gateways=2):
    (folder / "faults.toml").write_text(script)
    return run_hil(
        design, folder / "run", gateways=gateways, steps=steps, faults=folder / "faults.toml"
    )


@pytest.mark.parametrize(
    ("script", "failed"),
    [
        (WELDED, ["overshoot"]),
        (COME_OFF, ["overshoot", "alarms"]),
        ('[[sensor]]\nkind = "nan"\n', ["in_control"]),
        ('[[sensor]]\nkind = "nan"\nstart = 60\n', ["in_control"]),
        ("[safety]\ntrip_high = 45\n", ["in_control", "alarms"]),
        (WELDED + COME_OFF + "[pass]\nmax_state = 500\n", []),
        (COME_OFF + 'end = 90\n[[sensor]]\nkind = "nan"\nstart = 100\nend = 290\n', []),
    ],
    ids=[
        "overheats",
        "runs away",
        "always safe",
        "ends dead",
        "trips",
        "own criteria",
        "ridden out",
    ],
)
@pytest.mark.system
def test_the_lid(script, failed, tmp_path):
    record = run(lid_design(), script, tmp_path).record
    assert [check["name"] for check in record["checks"] if not check["passed"]] == failed
    assert record["default_criteria"] == ("[pass]" not in script)


@pytest.mark.system
def test_an_overshoot_that_may_pass_fails_if_it_lasts(tmp_path):
    welded = "[[dead_actuator]]\nactuators = [0]\nvalue = 1.25\n"
    zone = make_design(Problem(Plant([[-1.0]], [[1.0]], [[1.0]]), setpoint=1, period=0.1))
    assert "ended at 1.25, which is" in run(zone, welded, tmp_path, 100, 1).record["error"]
    assert run(zone, welded + "end = 60", tmp_path, 100, 1).passed


@pytest.mark.system
def test_a_run_that_stalls_off_its_target_fails_but_a_short_one_passes(tmp_path):
    script = "[safety]\nrate_limit = 1e-9\n"
    assert run(lid_design(), script, tmp_path, steps=5).passed
    assert "stopped falling at 100%" in run(lid_design(), script, tmp_path, 700).record["error"]


@pytest.mark.system
def test_a_sensor_that_dies_in_the_warm_up_is_ridden_out_through_a_restart(tmp_path):
    script = '[plant]\nB = 0.8\n[[sensor]]\nkind = "nan"\nsensors = [1]\nstart = 35\n'
    script += '[[kill]]\ngateway = "g0"\nstart = 450\nend = 451\n'
    done = run(soft_lid_design(), script, tmp_path, steps=500)
    assert done.passed
    np.testing.assert_allclose(np.delete(done.trace.y[-1], 1), 60, atol=0.1)
    np.testing.assert_allclose(done.trace.u[451:], done.trace.u[[449] * 49], atol=0.05)


@pytest.mark.system
def test_off_below_the_lower_limit_is_a_good_command(tmp_path):
    script = '[safety]\nsafe_output = 0\n[[sensor]]\nkind = "nan"\nstart = 20\nend = 30\n'
    done = run(lid_design(limits=(5, 40)), script, tmp_path, steps=60)
    assert done.passed
    assert (done.trace.u[20:30].max(), np.delete(done.trace.u, np.s_[20:30], 0).min() >= 5) == (
        0,
        True,
    )
