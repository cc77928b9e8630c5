"""`bandlq new`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show
from bandlq.cli.options import Json


def new(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to write the files.")],
    zones: Annotated[
        str, typer.Option(metavar="NxM", help="How many zones lie along x and along y.")
    ] = "4x4",
    as_json: Json = False,
) -> None:
    """Write a hot plate's problem, table, faults and site files to start from."""
    with reporting_errors(as_json):
        from bandlq.hot_plate import (
            FAULTS,
            PITCH_MM,
            PROBLEM,
            SITE,
            TABLE,
            parse_zones,
            write_hot_plate,
        )

        x, y = parse_zones(zones)
        files = write_hot_plate(folder, x, y)
        problem, design, faults, site, fleet = (
            _word(folder / name) for name in (PROBLEM, "design", FAULTS, SITE, "fleet")
        )
        first = [f"bandlq design {problem} -o {design}", f"bandlq hil {design}"]
        then = [
            f"bandlq hil {design} --faults {faults}",
            f"bandlq deploy {design} --site {site} -o {fleet}",
        ]
        size = f"{x * PITCH_MM} × {y * PITCH_MM} mm"
        lines = [
            f"Wrote a hot plate of {x} × {y} zones, {size}, to {folder}",
            f"  {PROBLEM:<13}The plate, its metal, the room and the weights",
            f"  {TABLE:<13}Each heater and thermocouple: its place, lag, power and set point",
            f"  {FAULTS:<13}What goes wrong in a test, and what must hold",
            f"  {SITE:<13}The gateways, and the protection against overheating",
            "Design it, and test it for a report:",
            *(f"  {command}" for command in first),
            "Then test it with faults, and write the gateways' bundles:",
            *(f"  {command}" for command in then),
        ]
        figures = {"folder": str(folder), "zones": [x, y], "files": list(map(str, files))}
        show(figures | {"next": first + then}, "\n".join(lines), as_json)


def _word(path: Path) -> str:
    """For a shell, and never taken for an option."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))
