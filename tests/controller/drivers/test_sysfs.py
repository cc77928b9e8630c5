"""On a folder that stands in for /sys."""

import os
from math import nan

import pytest

from bandlq_controller.drivers import sysfs
from tests.support.devices import driving

CHANNEL = {"period": 0, "duty_cycle": 0, "enable": 0, "polarity": "normal"}


def fill(folder, **files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, value in files.items():
        (folder / "new").write_text(f"{value}\n")
        (folder / "new").replace(folder / name)


@pytest.fixture
def stores(monkeypatch):
    """Every write, under the rules by which the kernel refuses one."""
    seen, store = [], sysfs._store

    def kernel(path, value):
        if path.name == "export":
            fill(path.parent / f"pwm{value}", **CHANNEL)
        else:
            state = {name: (path.parent / name).read_text().strip() for name in CHANNEL}
            enabled, state[path.name] = state["enable"] == "1", value
            if not 0 <= int(state["duty_cycle"]) <= int(state["period"]) > 0:
                raise OSError(22, "Invalid argument")
            if path.name == "polarity" and enabled:
                raise OSError(16, "Device or resource busy")
        store(path, value)
        seen.append((path.parent.name, path.name, value))

    monkeypatch.setattr(sysfs, "_store", kernel)
    return seen


@pytest.fixture
def board(tmp_path):
    fill(tmp_path / "hwmon4", temp1_input=41500, temp1_fault=0)
    fill(
        tmp_path / "iio:device0", in_voltage2_raw=1000, in_voltage_scale=0.5, in_voltage2_offset=24
    )
    fill(tmp_path / "pwmchip0", export="")
    fill(tmp_path / "pwmchip0/pwm1", period=9000, duty_cycle=8000, enable=1, polarity="inversed")
    pwm = {"period_ns": 1000, "scale": 10}
    table = {
        "kind": "sysfs",
        "sensors": [
            {"number": 3, "path": f"{tmp_path}/hwmon*/temp1_input", "scale": 1e-3, "offset": -20},
            {"number": 5, "path": f"{tmp_path}/iio:device0/in_voltage2_raw", "scale": 0.01},
        ],
        "actuators": [
            {"number": 0, "path": f"{tmp_path}/pwmchip0/pwm0", "offset": -5} | pwm,
            {"number": 7, "path": f"{tmp_path}/pwmchip*/pwm1"} | pwm,
        ],
    }
    return {"board": table}


def test_it_reads_hwmon_and_iio_and_sets_up_and_drives_pwm(board, stores, tmp_path):
    with driving(board) as loop:
        loop.reads(21.5, 5.12)
        loop.command = 2.5, 99
        loop.until(lambda _: ("pwm1", "duty_cycle", 1000) in stores)
    assert ("pwm0", "duty_cycle", 750) in stores
    assert [step[1:] for step in stores if step[0] == "pwm0"][:3] == [
        ("period", 1000),
        ("duty_cycle", 500),
        ("enable", 1),
    ]
    for name, duty in (("pwm0", "500\n"), ("pwm1", "200\n")):
        state = [(tmp_path / "pwmchip0" / name / key).read_text() for key in CHANNEL]
        assert state == ["1000\n", duty, "1\n", "normal\n"]
    assert not loop.driver.counts["write_error"]


def test_a_faulty_missing_or_ambiguous_sensor_is_nan_until_it_is_back(board, tmp_path, caplog):
    fill(tmp_path / "pwmchip0/pwm0", **CHANNEL)
    with driving(board) as loop:
        loop.reads(21.5, 5.12)
        fill(tmp_path / "hwmon4", temp1_fault=1)
        loop.reads(nan, 5.12)
        (tmp_path / "hwmon4").rename(tmp_path / "gone")
        fill(tmp_path / "hwmon5", temp1_input=30000)
        loop.reads(10, 5.12)
    fill(tmp_path / "hwmon6", temp1_input=30000)
    with driving(board) as loop:
        loop.reads(nan, 5.12)
    assert "temp1_fault reports a fault" in caplog.text
    assert "matches 2 files" in caplog.text


def test_a_read_that_hangs_holds_up_neither_the_loop_nor_the_heaters(board, stores, tmp_path):
    with driving(board) as loop:
        loop.reads(21.5, 5.12)
        os.mkfifo(tmp_path / "fifo")
        (tmp_path / "fifo").replace(tmp_path / "hwmon4/temp1_input")
        stale = loop.reads(nan, nan)
        loop.command = 5, 7
        loop.until(lambda reading: reading.step > stale.step + 5)
        loop.until(lambda _: ("pwm1", "duty_cycle", 700) in stores)
    assert stores[-1] == ("pwm1", "duty_cycle", 200)
    assert loop.driver.counts["stale_sample"] >= 4
    (tmp_path / "hwmon4/temp1_input").write_text("0")  # lets the thread go
