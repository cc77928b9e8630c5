"""What the operator and systemd learn of a gateway whose Modbus device fails."""

import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import pytest

from bandlq import Plant, Problem, make_design, partition
from bandlq.fleet import open_fleet
from bandlq_controller.config.gateway import DriverConfig
from bandlq_controller.config.sections import Safety
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_deploy.fleet.writer import write_fleet
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.support.devices import Plc
from tests.support.fleets import eventually
from tests.support.processes import PATIENCE_S

HEATER = 10


@pytest.fixture
def plc():
    with Plc({HEATER: 77}, {0: 20}) as device:
        yield device


@contextmanager
def heating(plc, folder, period_s=0.05, **keys):
    """One zone at its set point of 20, for which it needs 20, and whose heater runs from 5 up."""
    problem = Problem(Plant([[-1e-3]], [[1e-3]], [[1.0]]), limits=(5, 50), setpoint=20)
    design, safety = make_design(problem), Safety(safe_output=0, trip_high=30)
    rack = {
        "kind": "modbus",
        "address": plc.address,
        "sensors": [{"number": 0, "register": 0, "table": "input", "type": "int16"}],
        "actuators": [{"number": 0, "register": HEATER, "type": "uint16"}],
    }
    with loopback_addresses(1) as listen:
        (config,) = gateway_configs(
            design, partition(design.K, 1), listen, "", period_s, safety=safety
        )
        driver = DriverConfig("devices", devices={"rack": rack | keys})
        (path,) = write_fleet(design, [replace(config, driver=driver)], folder).values()
        command = [sys.executable, "-m", "bandlq_controller", path]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
            try:
                eventually(lambda: plc.holding[HEATER] == 20)
                yield open_fleet(folder), daemon
            finally:
                daemon.kill()


def alarms(fleet):
    return [each["name"] for each in fleet.status(PATIENCE_S)["gateways"]["g0"]["alarms"]]


def test_a_stop_returns_with_the_heater_off_and_needs_no_further_period(plc, tmp_path):
    with heating(plc, tmp_path, period_s=2) as (fleet, _):
        plc.mute = {0}  # so no reading can come in between
        assert fleet.stop(PATIENCE_S).taken == ("g0",)
        assert plc.holding[HEATER] == 0


def test_a_second_stop_switches_off_a_heater_that_was_believed_to_be_off(plc, tmp_path):
    with heating(plc, tmp_path, write_on_change=True, read_back=False) as (fleet, _):
        fleet.stop(PATIENCE_S)
        plc.holding[HEATER] = 77
        assert fleet.stop(PATIENCE_S).taken == ("g0",)
        assert plc.holding[HEATER] == 0


def test_a_fault_code_switches_off_for_as_long_as_it_lasts_and_a_trip_for_longer(plc, tmp_path):
    with heating(plc, tmp_path) as (fleet, _):
        for raw, alarm in ((0x8000, "sensor_lost"), (31, "trip_high")):
            plc.inputs[0] = raw
            eventually(lambda alarm=alarm: alarms(fleet) == [alarm] and not plc.holding[HEATER])
        plc.inputs[0] = 20
        eventually(lambda: not fleet.resume(PATIENCE_S).tripped)
        eventually(lambda: plc.holding[HEATER] == 20)
        assert set(plc.writes) == {(HEATER, 0), (HEATER, 20)}


@pytest.mark.system
def test_a_refused_write_fails_the_status_the_stop_and_the_exit(plc, tmp_path):
    with heating(plc, tmp_path) as (fleet, daemon):
        eventually(lambda: fleet.status(PATIENCE_S)["error"] is None)
        plc.holding = {}
        eventually(lambda: fleet.status(PATIENCE_S)["error"] == "Alarm write_failed: g0.")
        assert "illegal data address" in fleet.stop(1).missed["g0"]
        daemon.terminate()
        assert "not every device took the safe output" in daemon.communicate()[1]
        assert daemon.returncode == 1
