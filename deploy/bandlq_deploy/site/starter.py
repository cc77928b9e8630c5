"""A site file to start from: every gateway on loopback, against `bandlq plant`."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import tomli_w

from bandlq_controller.config.channels import Channels
from bandlq_deploy.fleet_file import Member
from bandlq_deploy.site.channels import channels_of
from bandlq_deploy.site.file import FORMAT, VERSION
from bandlq_design.design import Design

FIRST_PORT = 5600  # that of `bandlq plant`
_WIDTH = 96

_HEAD = """\
# The gateways of one plant, and what is wired to each. Edit it, then run:
#     bandlq deploy DIR --site site.toml -o OUT
format = "{format}"
version = {version}
transport = "{transport}"
{broker}
# For the real plant, remove this table and give each gateway its devices, as at the end.
[simulator]
address = "tcp://127.0.0.1:{port}"

[safety]
"""
_BROKER = """
[mqtt]
broker = "mqtts://127.0.0.1:{port}"
"""
_TAIL = """
# [gateways.g0.devices.rack]
# kind = "modbus"
# address = "tcp://127.0.0.1:502"
# sensors = [{number = 0, register = 0, type = "int16", scale = 0.1}]
# actuators = [{number = 0, register = 10, type = "int16", scale = 0.01}]
"""


def starter_text(
    design: Design, count: int, transport: str, port: int, members: Sequence[Member] = ()
) -> str:
    """The gateways g0, g1, …. Without `members` it assigns no channel."""
    broker = _BROKER.format(port=port + 1) if transport == "mqtt" else ""
    parts = [
        _HEAD.format(format=FORMAT, version=VERSION, transport=transport, broker=broker, port=port),
        _safety(design),
    ]
    actuators, sensors = channels_of(design)
    for g in range(count):
        parts.append(f"\n[gateways.g{g}]\n")
        if transport != "mqtt":
            parts.append(f'address = "tcp://127.0.0.1:{port + 1 + g}"\n')
        parts.append('# ssh = "admin@192.0.2.11"    # for bandlq rollout\n' * (g == 0))
        for member in members[g : g + 1]:
            parts += [_listed(actuators, member.actuators), _listed(sensors, member.sensors)]
    return "".join([*parts, _TAIL])


def _safety(design: Design) -> str:
    """In comments, with limits that leave room around the design's start and its targets."""
    plant = design.plant
    command, reading = (
        f"in {units[0]}" if units[0] and len(set(units)) == 1 else f"in each {noun}'s unit"
        for units, noun in ((plant.actuator_units, "actuator"), (plant.sensor_units, "sensor"))
    )
    passed = np.append(design.y_ss, 0.0 if design.initial is None else plant.C @ design.initial)
    span = float(np.ptp(passed)) or float(abs(passed).max()) or 1.0
    places = 1 - math.floor(math.log10(span))
    low, high, trip = (
        f"{round(float(value), places):.12g}"
        for value in (passed.min() - span / 4, passed.max() + span, passed.max() + span / 4)
    )
    lines = {
        "safe_output = 0": f"{command}, when an actuator's sensors are lost or its gateway stops",
        "rate_limit = 10": f"{command} per second",
        f"sensor_low = {low}": f"{reading}. A reading outside this range is not believed.",
        f"sensor_high = {high}": reading,
        f"trip_high = {trip}": f"{reading}. Above it, actuators go safe until bandlq resume.",
        'runaway = "trip"': "the same for a sensor that does not answer its actuator",
    }
    return "".join(f"# {key:<19} # {remark}\n" for key, remark in lines.items())


def _listed(channels: Channels, numbers: Iterable[int]) -> str:
    quoted = (tomli_w.dumps({"k": channels.written(number)}) for number in numbers)
    items = [line.removeprefix("k = ").removesuffix("\n") for line in quoted]
    if len(short := f"{channels.noun}s = [{', '.join(items)}]\n") <= _WIDTH:
        return short
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) > _WIDTH - 5:
            lines.append("")
        lines[-1] += f" {item},"
    return f"{channels.noun}s = [\n" + "".join(f"   {line}\n" for line in lines) + "]\n"
