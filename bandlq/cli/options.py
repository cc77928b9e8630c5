"""Arguments and options that several subcommands share."""

from pathlib import Path
from typing import Annotated

import typer

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and no summary.")]
DesignFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A design folder.")]
RunFolder = Annotated[
    Path | None,
    typer.Option("--out", "-o", metavar="RUN", help="The run folder.  [default: DIR/run]"),
]
Steps = Annotated[
    int | None,
    typer.Option(metavar="N", help="How many periods to run.  [default: enough to settle]"),
]
Mode = Annotated[
    str | None,
    typer.Option(
        metavar="lockstep|realtime",
        help="Wait for every command, or follow the wall clock.  [default: lockstep]",
    ),
]
FaultsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="What goes wrong during the run (TOML).")
]
FleetFolder = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="Test these gateway configurations, with their devices."),
]
JUnitFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the checks as JUnit XML.")
]
Period = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Run at another period than the design's.")
]
RecipeFile = Annotated[
    Path | None,
    typer.Option("--recipe", metavar="FILE", help="A table of t_s and set points, to follow."),
]
SafetyFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A site file or other TOML with [safety], for the trips."),
]
Single = Annotated[bool, typer.Option("--single", help="Compute in float, and not in double.")]
