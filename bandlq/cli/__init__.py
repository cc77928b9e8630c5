"""The `bandlq` command. A subcommand imports its work when it runs, so that help is instant."""

from typing import Annotated

import typer

from bandlq import __version__
from bandlq.cli import interrupts
from bandlq.cli.commissioning.bump import bump
from bandlq.cli.commissioning.fit import fit
from bandlq.cli.commissioning.identify import identify
from bandlq.cli.commissioning.log import log
from bandlq.cli.deploying.codegen import codegen
from bandlq.cli.deploying.deploy import deploy
from bandlq.cli.deploying.keys import keys
from bandlq.cli.deploying.node import node
from bandlq.cli.deploying.rollout import rollout
from bandlq.cli.designing.design import design
from bandlq.cli.designing.inspect import inspect
from bandlq.cli.designing.new import new
from bandlq.cli.operating.manual import auto, manual
from bandlq.cli.operating.replay import replay
from bandlq.cli.operating.setpoint import setpoint
from bandlq.cli.operating.status import status
from bandlq.cli.operating.stop import resume, stop
from bandlq.cli.operating.update import update
from bandlq.cli.operating.watch import watch
from bandlq.cli.testing.demo import demo
from bandlq.cli.testing.export import export
from bandlq.cli.testing.hil import hil
from bandlq.cli.testing.plant import plant

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo,
    new,
    inspect,
    design,
    hil,
    export,
    deploy,
    rollout,
    codegen,
    status,
    stop,
    resume,
    setpoint,
    manual,
    auto,
    update,
    watch,
    log,
    bump,
    fit,
    identify,
    node,
    plant,
    keys,
    replay,
):
    # So that a negative set point is not taken for an option.
    app.command(context_settings={"ignore_unknown_options": command is setpoint})(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"bandlq {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Banded LQ control of finite-element plants, from the model to running gateway daemons.

    Exit status: 0 for success, 1 for a design or test that ran and failed, 2 for bad input.
    """


def main() -> None:
    interrupts.install()
    app(prog_name="bandlq")
