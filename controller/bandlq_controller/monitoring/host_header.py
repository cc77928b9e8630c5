"""The Host header. Checking it keeps a web page from reading a local server by DNS rebinding."""

import re
from collections.abc import Collection
from ipaddress import ip_address

_HOST = re.compile(r"(?:\[(?P<six>[0-9a-f:.]+)\]|(?P<name>[\w.-]+?)\.?)(?::\d{1,5})?", re.ASCII)


def is_own_host(header: str, names: Collection[str] = (), any_address: bool = False) -> bool:
    """Whether it says loopback, or one of `names`. Any port will do: a tunnel has its own."""
    if not (match := _HOST.fullmatch(header.strip().lower())):
        return False
    host = match["six"] or match["name"]
    try:
        return ip_address(host).is_loopback or any_address
    except ValueError:
        return host == "localhost" or host in (name.lower() for name in names)
