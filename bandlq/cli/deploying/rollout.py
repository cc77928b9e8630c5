"""`bandlq rollout`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show, showing_progress
from bandlq.cli.options import Json
from bandlq_model.errors import InputError


def rollout(
    folder: Annotated[Path, typer.Argument(metavar="OUT", help="What bandlq deploy wrote.")],
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="This bundle only. Can be repeated.")
    ] = None,
    rollback: Annotated[
        bool, typer.Option("--rollback", help="Return each gateway to its release before.")
    ] = False,
    lenient: Annotated[
        bool, typer.Option("--lenient", help="Ask no more of a gateway than that it stays up.")
    ] = False,
    ssh: Annotated[
        str, typer.Option(metavar="COMMAND", help="ssh, with options of your own.")
    ] = "ssh",
    as_json: Json = False,
) -> None:
    """Install every bundle on its board over ssh, and take all back if one fails."""
    with reporting_errors(as_json):
        from bandlq_deploy.rollout import Rollout

        try:
            command = shlex.split(ssh) or ["ssh"]
        except ValueError as problem:
            raise InputError(f"--ssh is not a command: {problem}.") from None
        # It takes no lock on the fleet, so that the set point can be lowered meanwhile.
        with showing_progress() as progress:
            job = Rollout(folder, command, ["--lenient"] * lenient, progress)
            try:
                error = (job.roll_back if rollback else job.install)(only or ())
            except KeyboardInterrupt:
                raise KeyboardInterrupt("A board that had begun to switch goes on.") from None
        boards = {
            name: {"ok": not outcome.status, "message": outcome.message}
            for name, outcome in job.outcomes.items()
        }
        text = "\n".join(f"{name}: {board['message']}" for name, board in boards.items())
        show({"boards": boards, "error": error}, text, as_json)
