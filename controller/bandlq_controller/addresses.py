"""Network addresses, and the rule that unsecured frames stay on this machine."""

import re
from ipaddress import ip_address

from bandlq_controller.errors import ConfigError

_TCP = re.compile(r"tcp://(?P<host>[\w.*-]+|\[[0-9a-fA-F:]+\]):(?P<port>\d{1,5})", re.ASCII)


def check_address(address: str, allow_insecure: bool, how_to_allow: str) -> None:
    match = _TCP.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 2**16:
        raise ConfigError(f"The address {address!r} must look like tcp://127.0.0.1:5600.")
    if not allow_insecure and not _is_loopback(match["host"].strip("[]")):
        raise ConfigError(
            f"{address} is beyond loopback, and frames are neither encrypted nor authenticated. "
            f"On a network that you trust, {how_to_allow}."
        )


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
