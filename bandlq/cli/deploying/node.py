"""`bandlq node`."""

from pathlib import Path
from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show
from bandlq.cli.options import Json


def node(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="Its gateway.toml.")],
    as_json: Json = False,
) -> None:
    """Run one gateway, until a signal stops it or its simulation ends."""
    with reporting_errors(as_json):
        from bandlq_controller.daemon import serve

        counts = serve(config)
        if as_json:
            show({"counts": counts}, "", as_json)
