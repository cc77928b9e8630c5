"""Arguments and options of the commands that talk to a fleet."""

from pathlib import Path
from typing import Annotated

import typer

FleetFolder = Annotated[
    Path, typer.Argument(metavar="FLEET", help="A folder with a fleet.toml, or a run folder.")
]
Timeout = Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for a gateway.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Show what would change, and have the gateways check it.")
]
DesignSetpoint = Annotated[
    bool,
    typer.Option(
        "--design-setpoint", help="Take the design's set point, not one from bandlq setpoint."
    ),
]
