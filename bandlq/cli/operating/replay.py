"""`bandlq replay`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show
from bandlq.cli.options import Json


def replay(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A recording, or a folder with some below it.")
    ],
    as_json: Json = False,
) -> None:
    """Feed recordings through the control core, and check that it gives the same commands."""
    with reporting_errors(as_json):
        from bandlq.reports.text.fleet import replay_text
        from bandlq_controller.recording.replay import replay as replay_all

        replays = replay_all(path)
        different = sorted({each.gateway for each in replays if each.different})
        error = f"The commands of {', '.join(different)} differ." if different else None
        if not any(each.commands for each in replays):
            error = "No command was recorded, so nothing was compared."
        figures = {"recordings": [asdict(each) for each in replays], "error": error}
        show(figures, replay_text(replays), as_json)
