"""Site files for the plants of eight actuators and eight sensors."""

import os
import shutil
from dataclasses import replace

import pytest
import tomli_w

import bandlq
from bandlq.deployment import deploy
from tests.support.plants import square_plate, with_names

# Names that would do harm in a path, a unit, an access rule or a shell.
ACTUATORS = ("zone 1", "../../up", "$(reboot)", "%i/+/#", 'a "b"', "Ofen süd", "7", "it's; x")
SENSORS = ("inlet", "outlet", "T`id`", "温度", "0", "a\\b", "rim", "core")


def require(*programs):
    """Skip where one is missing, but never in CI."""
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    if missing := [program for program in programs if not shutil.which(program, path=path)]:
        unavailable(f"{', '.join(missing)} is not installed")


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def slow_design(setpoint=1.0, Q=25):
    """Slow enough to be run against the wall clock."""
    fast = square_plate(4)
    plant = bandlq.Plant(fast.A, fast.B, fast.C, 12 * fast.E)
    limits = (-1.5, 4)
    return bandlq.make_design(
        bandlq.Problem(plant, Q=Q, limits=limits, setpoint=setpoint, neighbours=3, period=0.03)
    )


def named(design, actuators=ACTUATORS, sensors=SENSORS):
    plant = with_names(design.plant, actuator_names=actuators, sensor_names=sensors)
    return replace(design, plant=plant)


def site(gateways=("north", "south"), **keys):
    """On the simulator, with no channel assigned."""
    tables = {name: {"address": f"tcp://192.0.2.{11 + g}:5601"} for g, name in enumerate(gateways)}
    return {"format": "bandlq-site", "version": 1, "simulator": {}, "gateways": tables} | keys


def wired_site(gateways=("north", "south"), **keys):
    """On real devices, which the caller adds."""
    return {key: value for key, value in site(gateways, **keys).items() if key != "simulator"}


def modbus(sensors=range(8), actuators=range(8), address="tcp://127.0.0.1:1502", **keys):
    """Sensor n is in input register 2n, and actuator n in holding register 2n."""
    entry = {"type": "float32"}
    return {
        "kind": "modbus",
        "address": address,
        "sensors": [entry | {"number": n, "register": 2 * n, "table": "input"} for n in sensors],
        "actuators": [entry | {"number": n, "register": 2 * n} for n in actuators],
    } | keys


def sysfs(folder):
    """A folder laid out as the kernel does, and its table. A duty of 0 is an input of −1.5."""
    sensors, actuators = [], []
    for n in range(8):
        (channel := folder / f"pwmchip0/pwm{n}").mkdir(parents=True, exist_ok=True)
        for name, text in {"period": 0, "duty_cycle": 0, "enable": 0, "polarity": "normal"}.items():
            (channel / name).write_text(f"{text}\n")
        (folder / f"temp{n}_input").write_text("500\n")
        sensors.append({"number": n, "path": str(folder / f"temp{n}_input"), "scale": 1e-3})
        pwm = {"path": str(channel), "period_ns": 5500, "scale": 5.5, "offset": -1.5}
        actuators.append({"number": n} | pwm)
    return {"kind": "sysfs", "sensors": sensors, "actuators": actuators}


def deployed(design, folder, document, **options):
    """Write `folder/site.toml`, and deploy it to `folder/out`."""
    (folder / "site.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return deploy(design, folder / "out", site=folder / "site.toml", **options)


def snapshot(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}
