"""Give a fleet its keys: for orders always, and on request for CURVE or TLS."""

import secrets
import shutil
from collections.abc import Collection, Sequence
from dataclasses import replace

from bandlq_controller.config.addresses import split_broker
from bandlq_controller.config.gateway import OPERATOR, GatewayConfig
from bandlq_controller.config.sections import Curve, Mqtt
from bandlq_controller.errors import ConfigError
from bandlq_controller.system.durable import write_durably
from bandlq_deploy.fleet_file import BROKER, FleetFile, Member
from bandlq_deploy.security import keys

KEYS = "keys"  # the folder in each gateway's
Keyed = tuple[FleetFile, list[GatewayConfig]]


def with_order_keys(fleet: FleetFile, configs: Sequence[GatewayConfig]) -> Keyed:
    """A member keeps its salt, and so its key, for as long as it keeps its key file."""
    operator = keys.operator_key(fleet.operator_folder)

    def keyed(member: Member) -> Member:
        path = fleet.folder / member.name / KEYS / keys.ORDER_KEY
        salt = member.salt if member.salt and path.exists() else secrets.token_hex(8)
        keys.write_secret(path, f"{keys.order_key(operator, member.name, salt).hex()}\n".encode())
        return replace(member, salt=salt)

    return (
        replace(fleet, gateways=tuple(map(keyed, fleet.gateways))),
        [replace(config, order_key_file=f"{KEYS}/{keys.ORDER_KEY}") for config in configs],
    )


def with_curve(fleet: FleetFile, configs: Sequence[GatewayConfig]) -> Keyed:
    public = {m.name: keys.curve_public_key(fleet.folder / m.name / KEYS) for m in fleet.gateways}
    curve = Curve(f"{KEYS}/{keys.CURVE_KEY}", keys.curve_public_key(fleet.operator_folder))
    return (
        replace(fleet, gateways=tuple(replace(m, key=public[m.name]) for m in fleet.gateways)),
        [
            replace(c, curve=curve, peers=tuple(replace(p, key=public[p.name]) for p in c.peers))
            for c in configs
        ],
    )


def with_tls(fleet: FleetFile, configs: Sequence[GatewayConfig], mqtt: Mqtt) -> Keyed:
    """Certificates for the broker, the operator and each gateway, and the broker's access rules."""
    from bandlq_deploy.security.certificates import CA, CERTIFICATE, KEY, REVOKED, Authority

    def settings(folder: str) -> Mqtt:
        files = (f"{folder}/{name}" for name in (CA, CERTIFICATE, KEY))
        return Mqtt(mqtt.broker, mqtt.prefix, None, None, *files)

    host = tls_host(mqtt)
    authority, broker = Authority(fleet.operator_folder), fleet.folder / BROKER
    authority.issue(broker, BROKER, host)
    authority.issue(fleet.operator_folder, OPERATOR)
    for member in fleet.gateways:
        authority.issue(fleet.folder / member.name / KEYS, member.name)
    write_durably(broker / REVOKED, authority.revoke())
    rules = f"pattern write {mqtt.prefix}/%u/+\npattern read {mqtt.prefix}/+/%u\n"
    write_durably(broker / "acl", rules.encode())
    return (
        replace(fleet, mqtt=settings(OPERATOR)),
        [replace(config, mqtt=settings(KEYS)) for config in configs],
    )


def tls_host(mqtt: Mqtt) -> str:
    host, _, tls = split_broker(mqtt.broker)
    if not tls:
        raise ConfigError(f"To be secured, the broker {mqtt.broker} must start with mqtts://.")
    return host


def discard_keys(fleet: FleetFile, names: Collection[str]) -> None:
    """Revoke and delete these gateways' keys, so that they are made anew."""
    from bandlq_deploy.security.certificates import CERTIFICATE, Authority

    for name in names:
        folder = fleet.folder / name / KEYS
        if (folder / CERTIFICATE).exists():
            Authority(fleet.operator_folder).revoke(folder / CERTIFICATE)
        shutil.rmtree(folder, ignore_errors=True)
