"""`bandlq keys`."""

from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show
from bandlq.cli.fleet_options import FleetFolder
from bandlq.cli.options import Json
from bandlq_model.errors import InputError


def keys(
    folder: FleetFolder,
    broker: Annotated[
        str | None, typer.Option(metavar="mqtts://HOST:PORT", help="Move the fleet to this broker.")
    ] = None,
    rotate: Annotated[
        list[str] | None, typer.Option(metavar="GATEWAY", help="Replace this gateway's keys.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Secure a fleet's folder: CURVE keys for ZeroMQ, or TLS certificates for MQTT."""
    with reporting_errors(as_json):
        from bandlq.fleet import open_fleet
        from bandlq.reports.text.fleet import keys_text
        from bandlq_deploy.bundles.record import RECORD

        fleet = open_fleet(folder)
        if (fleet.file.folder / RECORD).exists():
            raise InputError(
                f"{fleet.file.folder} holds bundles, which have their keys. To replace some, run "
                "bandlq deploy again with --rotate GATEWAY."
            )
        fleet.secure(broker, rotate or ())
        security = "tls" if fleet.file.mqtt else "curve"
        names = [member.name for member in fleet.file.gateways]
        figures = {"security": security, "gateways": names, "rotated": rotate or []}
        show(figures, keys_text(figures, fleet.file.folder), as_json)
