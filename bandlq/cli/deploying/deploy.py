"""`bandlq deploy`."""

from pathlib import Path
from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show, showing_progress
from bandlq.cli.fleet_options import DesignSetpoint
from bandlq.cli.options import DesignFolder, Json


def deploy(
    folder: DesignFolder,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="OUT", help="For the bundles and the keys.")
    ],
    site: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The gateways and their wiring (TOML).")
    ] = None,
    gateways: Annotated[
        str | None,
        typer.Option(metavar="G|per-actuator", help="Write OUT/site.toml, on loopback."),
    ] = None,
    transport: Annotated[
        str | None, typer.Option(metavar="zmq|mqtt", help="With --gateways.  [default: zmq]")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", help="With --gateways, the first port to use.  [default: 5600]"),
    ] = None,
    wheels: Annotated[
        str | None,
        typer.Option(metavar="aarch64|x86-64", help="Add the libraries, for boards offline."),
    ] = None,
    python: Annotated[
        str | None, typer.Option(metavar="3.N", help="The boards' Python.  [default: 3.11]")
    ] = None,
    rotate: Annotated[
        list[str] | None, typer.Option(metavar="GATEWAY", help="Replace this gateway's keys.")
    ] = None,
    design_setpoint: DesignSetpoint = False,
    as_json: Json = False,
) -> None:
    """Write a bundle for each gateway: its law, keys, daemon, systemd unit and installer."""
    with reporting_errors(as_json):
        from bandlq import deployment
        from bandlq.reports.text.deploy import deploy_figures, deploy_text
        from bandlq_design.folder import load_design

        design = load_design(folder)
        with showing_progress() as progress:
            progress("Writing the bundles")
            done = deployment.deploy(
                design,
                out,
                site=site,
                gateways=int(gateways) if gateways and gateways.isdecimal() else gateways,
                transport=transport,
                port=port,
                wheels=wheels,
                python=python,
                rotate=rotate or (),
                design_setpoint=design_setpoint,
            )
        figures = deploy_figures(done, design)
        show(figures, deploy_text(figures, folder), as_json)
