"""`bandlq keys`."""

from typing import Annotated

import typer

from bandlq.cli.console import reporting_errors, show
from bandlq.cli.fleet_options import FleetFolder
from bandlq.cli.options import Json
from bandlq_model.errors import InputError, writing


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
        from bandlq.reports.fleet_summary import keys_text
        from bandlq_deploy.bundles.record import RECORD
        from bandlq_deploy.fleet_file import load_fleet_file
        from bandlq_deploy.fleet_writer import secure_fleet

        fleet = load_fleet_file(folder)
        if (fleet.folder / RECORD).exists():
            raise InputError(
                f"{fleet.folder} holds bundles, which have their keys. To replace some, run "
                "bandlq deploy again with --rotate GATEWAY."
            )
        with writing(fleet.folder):
            paths = secure_fleet(fleet, broker, rotate or ())
        security = "tls" if broker or fleet.mqtt else "curve"
        figures = {"security": security, "gateways": list(paths), "rotated": rotate or []}
        show(figures, keys_text(figures, fleet.folder), as_json)
