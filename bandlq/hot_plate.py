"""A hot plate's problem, table, faults and site files, for a user to start from."""

import os
import re
from pathlib import Path

from bandlq_model.errors import InputError, writing
from bandlq_model.wording import count

PROBLEM, TABLE, FAULTS, SITE = "plate.toml", "devices.csv", "faults.toml", "site.toml"
PITCH_MM, MOST_ZONES = 75, 10_000
_ZONES = re.compile(r"\s*([0-9]{1,9})\s*[xX×]\s*([0-9]{1,9})\s*")
_FIRST_PORT = 5600  # that of `bandlq plant`

_PROBLEM = """\
# An aluminium hot plate with {zones}, held at 180 °C in a room at 22 °C.
# First change the size and the metal here, and the pads, powers and set points in devices.csv.
#     bandlq design plate.toml -o design

[model]
{plate:<22}  # in metres. A round one is plate = {{ diameter = 0.3 }}, about (0, 0).
thickness = 0.01

[materials]
conductivity = 167      # W/(m K)
density = 2700          # kg/m³
specific_heat = 896     # J/(kg K)

[boundaries.faces]      # the top and the bottom, each
type = "convective"
h = 12                  # W/(m² K)
ambient = 22            # °C. A test starts from here.
# emissivity = 0.8      # adds radiation: about 0.1 for bare aluminium, and 0.8 if it is anodised

[actuators]
table = "devices.csv"

[sensors]
table = "devices.csv"

[control]
law = "auto"            # an observer, where that is clearly better than a static gain
settling_time = 60      # seconds for a small step of the set point. Fewer give noisier commands.
integral = true         # a load or a wrong model leaves no offset
period = 1.0            # seconds
"""

_HEADINGS = (
    "Name,Kind,x (mm),y (mm),Pad width (mm),Pad length (mm),Lag (s),Min (W),Max (W),Set point (°C)"
)

_FAULTS = """\
# What goes wrong in a test, and what must hold all the same. Put in what you fear most.
#     bandlq hil design --faults faults.toml

[plant]
B = 0.9                 # the heaters are 10% weaker than the model says
E = 1.1                 # and the plate holds 10% more heat
{loss}
[[sensor]]
kind = "nan"            # a thermocouple fails for a while
sensors = ["TC1"]
start_s = 300
end_s = 330

[pass]
tracking_error = 0.001  # at the end, as a share of the set point
max_state = 200         # °C, anywhere on the plate
final_mode = "normal"
"""
_LOSS = """
[[loss]]
share = 0.2             # of the frames between gateways
"""

_SITE = """\
# The gateways that control the plate. As it stands, they run on this machine, on the simulator.
#     bandlq deploy design --site site.toml -o fleet
format = "bandlq-site"
version = 1

[safety]                # move these with the set point
safe_output = 0         # W
sensor_low = -20        # °C. A reading outside this range is not believed.
sensor_high = 400
trip_high = 220         # °C. A higher reading switches its heaters off, until bandlq resume.
runaway = "trip"        # so does a thermocouple that does not answer its heater

# For the real plate, remove this table. Give each gateway its board's address and its devices.
[simulator]
address = "tcp://127.0.0.1:{port}"
{gateways}
# [gateways.g0.devices.rack]
# kind = "modbus"
# address = "tcp://127.0.0.1:502"
# sensors = [{{name = "TC1", register = 0, table = "input", type = "int16", scale = 0.1}}]
# actuators = [{{name = "H1", register = 0, type = "uint16", scale = 0.01}}]
"""


def parse_zones(text: str) -> tuple[int, int]:
    """How many zones lie along x, and how many along y."""
    match = _ZONES.fullmatch(text)
    if not match or 0 in (zones := (int(match[1]), int(match[2]))):
        raise InputError(
            f"--zones must be the zones along x and along y, each at least 1, such as 4x4 or 1x5, "
            f"not {text!r}."
        )
    if zones[0] * zones[1] > MOST_ZONES:
        raise InputError(f"--zones {text} asks for more than {MOST_ZONES:,} zones.")
    return zones


def write_hot_plate(folder: Path, along_x: int, along_y: int) -> list[Path]:
    """Write all four files or none, and replace nothing."""
    files = {folder / name: text for name, text in _texts(along_x, along_y).items()}
    for path in filter(os.path.lexists, files):
        raise InputError(f"{path} is there already, and would be lost. Choose another folder.")
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"Cannot write {folder}: it is a file, not a folder.")
    written: list[Path] = []
    try:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            for path, text in files.items():
                # Without the mark at its start, Excel misreads the table's degree sign.
                with path.open(
                    "x", encoding="utf-8-sig" if path.name == TABLE else "utf-8"
                ) as file:
                    written.append(path)
                    file.write(text)
    except BaseException:
        for path in written:
            path.unlink()
        raise
    return written


def _texts(along_x: int, along_y: int) -> dict[str, str]:
    zones = along_x * along_y
    places = [
        f"{PITCH_MM * (i + 0.5):.1f},{PITCH_MM * (j + 0.5):.1f}"
        for i in range(along_x)
        for j in range(along_y)
    ]
    heaters = [f"H{n},heater,{place},40,40,10,0,200," for n, place in enumerate(places, 1)]
    sensors = [f"TC{n},thermocouple,{place},,,4,,,180" for n, place in enumerate(places, 1)]
    size = f"plate = [{along_x * PITCH_MM / 1000:g}, {along_y * PITCH_MM / 1000:g}]"
    gateways = "".join(
        f'\n[gateways.g{g}]\naddress = "tcp://127.0.0.1:{_FIRST_PORT + 1 + g}"\n'
        for g in range(1 if zones <= 8 else 2 if zones <= 64 else 4)
    )
    return {
        PROBLEM: _PROBLEM.format(zones=count(zones, "zone"), plate=size),
        TABLE: "\n".join([_HEADINGS, *heaters, *sensors, ""]),
        FAULTS: _FAULTS.format(loss=_LOSS * (zones > 1)),
        SITE: _SITE.format(port=_FIRST_PORT, gateways=gateways),
    }
