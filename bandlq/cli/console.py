"""Results go to standard output. Progress and errors go to standard error."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any, NoReturn

import typer

from bandlq_controller.errors import GatewayError
from bandlq_model.errors import BandlqError, InputError

_INTERRUPTED = 130
_LOG_EVERY_S = 5.0


def show(figures: dict[str, Any], text: str, as_json: bool) -> None:
    """Print the result. If its figures hold an error, the test ran and failed."""
    typer.echo(json.dumps(figures, indent=2) if as_json else text)
    if figures.get("error"):
        typer.echo(f"error: {figures['error']}", err=True)
        raise typer.Exit(1)


@contextmanager
def reporting_errors(as_json: bool) -> Iterator[None]:
    """Turn what a user can cause into one message and an exit status."""

    def fail(message: str, status: int) -> NoReturn:
        typer.echo(f"error: {message}", err=True)
        if as_json:
            typer.echo(json.dumps({"error": message}, indent=2))
        raise typer.Exit(status)

    try:
        yield
    except BandlqError as error:
        fail(str(error), 2 if isinstance(error, InputError) else 1)
    except GatewayError as error:
        fail(str(error), error.exit_status)
    except MemoryError as error:
        fail(f"Out of memory: {error}.", 1)
    except KeyboardInterrupt as interrupt:
        fail(f"Interrupted. {interrupt}".strip(), _INTERRUPTED)


def may_ask(excused: bool) -> bool:
    return sys.stdin.isatty() and sys.stderr.isatty() and not excused


def confirmed(question: str) -> bool:
    try:
        return typer.confirm(question, err=True)
    except typer.Abort:
        return False


class _Log:
    """Progress for a file or a pipe: each new stage, and its counters every few seconds."""

    def __init__(self) -> None:
        self._shown: dict[str, float] = {}

    def __call__(self, message: str) -> None:
        stage = re.split(r"\d", message)[0]
        if stage not in self._shown or (stage != message and monotonic() > self._shown[stage]):
            self._shown[stage] = monotonic() + _LOG_EVERY_S
            typer.echo(message, err=True)


@contextmanager
def showing_progress() -> Iterator[Callable[[str], None]]:
    """A function that shows what is being done now. A message of several lines stays."""
    if not sys.stderr.isatty():
        yield _Log()
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as display:
        task = display.add_task("", total=None)

        def tell(message: str) -> None:
            if "\n" in message:
                display.console.out(message, highlight=False)
            else:
                display.update(task, description=message)

        yield tell
