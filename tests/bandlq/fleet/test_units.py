"""Units in what an operator reads, on a plant with lags that starts at 22 °C."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from bandlq import InputError, RunError, deploy
from bandlq.reports.text.fleet import ranges
from bandlq_controller.config.file import load_config
from bandlq_controller.config.sections import Safety
from bandlq_controller.errors import ConfigError
from bandlq_controller.recording.replay import replay
from bandlq_deploy.fleet.history import load_history, save_history
from bandlq_deploy.operator.change_frames import for_first_release, orders_for
from tests.support import sites
from tests.support.fleets import eventually, heated_rod, running_fleet
from tests.support.processes import PATIENCE_S, bandlq

PATIENT = "--timeout", PATIENCE_S
SAFETY = Safety(sensor_low=np.array(0.0), sensor_high=np.array(300.0), trip_high=np.array(205.0))


def causes(rig):
    return {alarm["cause"] for each in rig.status().values() for alarm in each["alarms"]}


def said(result):
    return " ".join((result.stdout + result.stderr).split())


@pytest.mark.system
def test_alarms_logs_and_changes_give_their_units(tmp_path):
    design = heated_rod()
    with running_fleet(design, tmp_path, gateways=2, safety=SAFETY, record="recordings") as rig:
        moved = said(bandlq("setpoint", tmp_path, 150, *PATIENT))
        assert "Set point 150 °C, from bandlq setpoint. The steady state reaches it." in moved
        assert "Commands 12.8 W in the steady state" in moved  # 0.1 W/K over 128 K
        assert "150 to 160 °C" in said(bandlq("setpoint", tmp_path, "T1=160", *PATIENT))
        cold = said(bandlq("setpoint", tmp_path, 10, "--dry-run", *PATIENT))
        assert "would settle at 22 °C and not 10 °C" in cold
        assert "by 12 K" in cold
        with pytest.raises(RunError, match=r"at 210 °C, but its trip_high is 205 °C"):
            rig.fleet.setpoint(210, PATIENCE_S, confirm=lambda _: True)

        rig.step(np.array([206.5, 150, 150, -40]))
        trip = "The sensor 'T1' read 206.5 °C, above 205 °C."
        eventually(
            lambda: "The sensor 'T4' reads below its range, which ends at 0 °C." in causes(rig)
        )
        assert trip in said(bandlq("status", tmp_path, *PATIENT))
        eventually(lambda: any(trip in log.read_text("utf-8") for log in tmp_path.glob("*.log")))
        gateways = json.loads(bandlq("status", tmp_path, "--json", *PATIENT).stdout)["gateways"]
        pairs = [pair for each in gateways.values() for pair in each["sensors_in_alarm"].items()]
        assert ("trip_high", ["T1"]) in pairs
        assert ("out_of_range", ["T4"]) in pairs
        for process in rig.processes.values():
            process.terminate()
            process.wait()
    assert [each.different for each in replay(tmp_path)] == [0, 0]


@pytest.mark.system
def test_the_units_follow_the_design_through_updates_and_restarts(tmp_path):
    bare, labelled = heated_rod(unit="", power=""), heated_rod(Q=2)

    def refusal():
        with pytest.raises(RunError) as error:
            rig.fleet.setpoint(210, PATIENCE_S, confirm=lambda _: True)
        return str(error.value)

    with running_fleet(bare, tmp_path, gateways=1, safety=SAFETY) as rig:
        assert "units" not in (tmp_path / "g0/gateway.toml").read_text()
        assert "trip_high is 205." in refusal()
        assert not rig.fleet.update(labelled, PATIENCE_S).missed
        rig.kill("g0")
        rig.start("g0")
        rig.await_all()
        assert "trip_high is 205 °C." in refusal()
        with pytest.raises(InputError, match="'T1' is in K in the new design, and in °C in the"):
            rig.fleet.update(heated_rod(unit="K"), PATIENCE_S)
        order = orders_for(rig.fleet.file, labelled, labelled.id, "order", 9)["g0"]
        assert order.sensor_units == ("°C",)
        assert (
            for_first_release(order).sensor_units is for_first_release(order).actuator_units is None
        )
        assert not rig.fleet.rollback(PATIENCE_S).missed
        assert "trip_high is 205." in refusal()


def test_an_update_sees_through_the_lags_that_a_heater_has_moved(tmp_path):
    design = heated_rod(named=False)
    with running_fleet(design, tmp_path, gateways=1) as rig:
        assert not rig.fleet.update(heated_rod(named=False, lags=(0, 4)), PATIENCE_S).missed
        assert not rig.fleet.rollback(PATIENCE_S).missed
        with pytest.raises(InputError, match="actuator 0 sits on other nodes"):
            rig.fleet.update(heated_rod(named=False, order=(1, 0, 2, 3)), PATIENCE_S)


def test_the_starting_site_file_suggests_limits_that_fit_in_their_units(tmp_path):
    done = deploy(heated_rod(), tmp_path / "out", gateways=2)
    text = done.site_file.read_text("utf-8")
    section = text[text.index("[safety]") : text.index("[gateways.g0]")]
    assert "in W per second" in section
    assert section.count("in °C") == 3
    safety = tomllib.loads(section.replace("\n# ", "\n"))["safety"]
    assert safety["sensor_low"] < 22 < 180 * 1.1 < safety["trip_high"] < safety["sensor_high"]


def test_deploy_warns_and_refuses_in_units(tmp_path):
    design = heated_rod()
    done = sites.deployed(design, tmp_path, sites.site(["north"], safety={"trip_high": 170}))
    assert "'T1' at 180 °C, but its trip_high is 170 °C" in done.warnings[0]
    with pytest.raises(InputError, match=r"safe output 300 W of .* limits, 0 to 200 W\."):
        sites.deployed(design, tmp_path, sites.site(["north"], safety={"safe_output": 300}))
    rack = sites.modbus(range(4), range(4))
    rack["actuators"][0] |= {"type": "uint16", "scale": 0.001}
    with pytest.raises(InputError, match="limit 200 W of actuator 'H1' is 200000 raw"):
        sites.deployed(design, tmp_path, sites.wired_site(["north"], devices={"rack": rack}))

    history = load_history(operator := done.folder / "operator")
    moved = replace(history.stages[-1], setpoint=np.full(4, 150.0))
    save_history(operator, replace(history, stages=(moved,)))
    with pytest.raises(
        InputError, match=r"set point from bandlq setpoint, in °C, and this .* in K"
    ):
        sites.deployed(heated_rod(unit="K"), tmp_path, sites.site(["north"]))
    assert sites.deployed(heated_rod(Q=2), tmp_path, sites.site(["north"])).live_setpoint


def test_each_channel_keeps_its_own_unit_and_a_strange_one_is_escaped(tmp_path):
    units = "°C", "", "\u202ebar", "°C"
    config = load_config(
        deploy(heated_rod(unit=units), tmp_path, gateways=1).bundles["g0"] / "gateway.toml"
    )
    assert list(map(config.sensor_unit, range(4))) == [" °C", "", " \\u202ebar", " °C"]
    assert config.actuator_units == ("W",)
    with pytest.raises(ConfigError, match="one unit, or one for each of the law's 4 sensors"):
        replace(config, sensor_units=("K", "K"))
    assert ranges([1, 20, 3, 20], ["bar", "°C", "bar", "°C"], 3) == "1 to 3 bar and 20 °C"
