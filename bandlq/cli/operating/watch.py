"""`bandlq watch`, and the option --watch of the commands that run a test."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors
from bandlq.cli.options import Json

Watch = Annotated[
    bool, typer.Option("--watch", help="Open a live page, and slow a lockstep run to be seen.")
]
_SHOW_S, _BROWSER_S = 15.0, 10.0


def watch(
    folder: Annotated[
        Path,
        typer.Argument(metavar="FLEET", help="A folder with a fleet.toml, or a run folder."),
    ],
    port: Annotated[
        int | None,
        typer.Option(metavar="N", help="On 127.0.0.1; 0 is any.  [default: 8560 if it is free]"),
    ] = None,
    rate: Annotated[
        float, typer.Option(metavar="HZ", help="How often to ask each gateway.")
    ] = 10.0,
    wait: Annotated[
        bool, typer.Option("--wait", help="If the fleet or the run is not there yet, wait for it.")
    ] = False,
    open_page: Annotated[bool, typer.Option("--open", help="Open it in a browser.")] = False,
    as_json: Json = False,
) -> None:
    """Serve a live, read-only page of a fleet or of a running test."""
    with reporting_errors(as_json):
        from bandlq.watch import open_watch

        with suppress(KeyboardInterrupt), open_watch(folder, port, rate, wait=wait) as page:
            text = f"Watching {folder} at {page.url} (Ctrl-C stops)"
            typer.echo(json.dumps({"url": page.url}) if as_json else text)
            if open_page and not page.open_browser():
                typer.echo("There is no desktop to open it on.", err=True)
            page.wait()


@contextmanager
def watching(run: Path, wanted: bool) -> Iterator[float]:
    """Show the test that is about to run into `run`. Gives the seconds to stretch it to."""
    if not wanted:
        yield 0.0
        return
    from bandlq.watch import open_watch

    with open_watch(run, next_run=True) as page:
        typer.echo(f"Watch it at {page.url}", err=True)
        if page.open_browser():
            page.seen.wait(_BROWSER_S)
        yield _SHOW_S
