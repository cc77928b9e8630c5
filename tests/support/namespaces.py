"""Hosts in network namespaces, on a bridge in the first. Nothing leads out of them."""

import ctypes
import secrets
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.sites import require, unavailable

_CLONE_NEWNET = 0x40000000


@dataclass(frozen=True)
class Host:
    namespace: str
    address: str

    @property
    def enter(self):
        return ["ip", "netns", "exec", self.namespace]

    def ip(self, *commands):
        script = "\n".join(commands)
        subprocess.run(["ip", "-n", self.namespace, "-b", "-"], input=script, text=True, check=True)

    def nft(self, rules):
        subprocess.run([*self.enter, "nft", "-f", "-"], input=rules, text=True, check=True)

    @contextmanager
    def dropping(self, match):
        """Packets that arrive and fit `match` vanish, as on a cut cable."""
        chain = f"chain in {{ type filter hook input priority 0; {match} drop; }}"
        self.nft(f"table inet cut {{ {chain}\n}}")
        yield
        self.nft("delete table inet cut")

    def call(self, function, *arguments):
        """In a thread that is on this host."""

        def inside():
            with Path("/run/netns", self.namespace).open() as namespace:
                assert ctypes.CDLL(None).setns(namespace.fileno(), _CLONE_NEWNET) == 0
            return function(*arguments)

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(inside).result()


@contextmanager
def network(count):
    """The addresses are from the range that is set aside for tests (RFC 2544)."""
    require("ip", "nft")
    tag = secrets.token_hex(4)
    hosts = [Host(f"bandlq-{tag}-{n}", f"198.18.0.{n + 1}") for n in range(count)]
    with ExitStack() as stack:
        for host in hosts:
            made = subprocess.run(["ip", "netns", "add", host.namespace], capture_output=True)
            if made.returncode:
                unavailable(f"network namespaces are not permitted: {made.stderr.decode().strip()}")
            stack.callback(subprocess.run, ["ip", "netns", "delete", host.namespace], check=True)
        hub, *spokes = hosts
        hub.ip("link add lan type bridge")
        for n, host in enumerate(spokes):
            hub.ip(
                f"link add port{n} type veth peer name lan netns {host.namespace}",
                f"link set port{n} master lan up",
            )
        for host in hosts:
            host.ip(f"address add {host.address}/24 dev lan", "link set lan up", "link set lo up")
        yield hosts
