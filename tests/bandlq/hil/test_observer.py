"""A hot plate's observer in real gateway processes."""

import numpy as np
import pytest

import bandlq
from bandlq_controller.recording.replay import replay
from tests.support.bench import no_pictures
from tests.support.loop import Loop
from tests.support.observers import arbitrary_design, plate_design

FAULTS = """
[plant]
E = 1.3
A = 1.2
B = 0.7

[[loss]]
share = 0.2

[[sensor]]
kind = "nan"
sensors = ["T1"]
start = 60

[[kill]]
gateway = "g1"
start = 400
end = 403
"""


def test_another_period_is_refused(tmp_path):
    with pytest.raises(bandlq.InputError, match=r"one period of 0\.05 s ahead.*Leave out --period"):
        bandlq.run_hil(arbitrary_design(), tmp_path, period=0.04)


@pytest.mark.system
def test_five_processes_command_as_one_core_does(tmp_path):
    design = plate_design()
    run = bandlq.run_hil(design, tmp_path, gateways=5, steps=300)
    assert run.passed
    readings = iter(run.trace.y)
    expected = Loop(design, 1).run(300, lambda _: next(readings).copy()).u
    np.testing.assert_allclose(run.trace.u, expected, rtol=0, atol=1e-8)
    assert run.trace.y.max() < 180.5


@pytest.mark.system
@pytest.mark.parametrize("transport", ["zmq", "mqtt"])
def test_a_wrong_plate_settles_through_losses_a_dead_sensor_and_a_restart(transport, tmp_path):
    (faults := tmp_path / "faults.toml").write_text(FAULTS)
    options = {"gateways": 4, "steps": 900, "transport": transport, "record": True}
    with no_pictures():
        run = bandlq.run_hil(plate_design(), tmp_path / "run", faults=faults, **options)
    assert run.passed
    assert abs(run.trace.y[-1] - 180).max() < 0.2
    alarms = [each for status in run.record["gateway_status"].values() for each in status["alarms"]]
    assert {each["cause"] for each in alarms} == {
        "The sensor 'T1' gives no usable reading, so its prediction stands in."
    }
    replays = replay(tmp_path / "run")
    assert len(replays) == 5
    assert sum(each.commands for each in replays) > 3000
    assert not any(each.different for each in replays)


@pytest.mark.system
def test_gateways_with_devices_run_it_on_their_own_clocks(tmp_path):
    design = plate_design(
        zones=(3, 3), period_s=0.05, material=(167, 2700 * 896 / 20), lags=(0.5, 0.2)
    )
    with no_pictures():
        run = bandlq.run_hil(design, tmp_path, gateways=3, io="modbus", steps=500)
    assert abs(run.trace.y[250:] - 180).max(axis=1).min() < 0.2
