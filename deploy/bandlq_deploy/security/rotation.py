"""Keep a deployment's keys: none is replaced unless that was asked for, and none is lost."""

import shutil
from collections.abc import Collection
from itertools import count
from pathlib import Path

from bandlq_controller.config.keys import read_curve_key, read_hex_key
from bandlq_controller.errors import ConfigError
from bandlq_controller.system.durable import write_durably
from bandlq_deploy.fleet_file import BROKER, FleetFile
from bandlq_deploy.security import keys
from bandlq_deploy.security.certificates import CA, CERTIFICATE, KEY, Authority
from bandlq_deploy.security.credentials import KEYS, discard_keys


def check_keys(fleet: FleetFile, staying: Collection[str]) -> None:
    """A key that went missing would be made anew, and shut out the boards that hold the old one."""
    curve = any(member.key for member in fleet.gateways)
    tls = bool(fleet.mqtt and fleet.mqtt.key)
    transport = [keys.CURVE_KEY] * curve + [KEY, CERTIFICATE] * tls
    restore = "Restore it from a copy"
    for file in [keys.OPERATOR_KEY, *transport, *["ca.key", CA] * tls]:
        _check(fleet.operator_folder / file, f"{restore}, or deploy a new fleet to another folder")
    for name in (member.name for member in fleet.gateways if member.name in staying):
        for file in [keys.ORDER_KEY, *transport]:
            _check(fleet.folder / name / KEYS / file, f"{restore}, or give --rotate {name}")


def rotate_keys(fleet: FleetFile, names: Collection[str]) -> None:
    for name in names:
        _revoke(fleet, name)
    discard_keys(fleet, names)


def retire(fleet: FleetFile, name: str) -> None:
    """Shut a gateway out, and move its bundle to where nothing takes it for a member."""
    _revoke(fleet, name)
    if (fleet.folder / name).exists():
        (attic := fleet.operator_folder / "retired").mkdir(exist_ok=True)
        places = (attic / f"{name}-{number}" for number in count(1))
        shutil.move(fleet.folder / name, next(place for place in places if not place.exists()))


def note_certificates(fleet: FleetFile) -> None:
    """Keep a copy of each, to revoke it by even if its bundle is gone."""
    for member in fleet.gateways:
        if (path := fleet.folder / member.name / KEYS / CERTIFICATE).exists():
            write_durably(_issued(fleet, member.name), path.read_bytes())


def _revoke(fleet: FleetFile, name: str) -> None:
    if name != BROKER and (path := _issued(fleet, name)).exists():
        Authority(fleet.operator_folder).revoke(path)
        path.unlink()


def _issued(fleet: FleetFile, name: str) -> Path:
    return fleet.operator_folder / "issued" / f"{name}.crt"


def _check(path: Path, remedy: str) -> None:
    if not path.exists():
        raise ConfigError(f"{path} is missing. {remedy}.")
    if path.name == keys.CURVE_KEY:
        read_curve_key(path)
    elif path.name in (keys.OPERATOR_KEY, keys.ORDER_KEY):
        read_hex_key(path)
