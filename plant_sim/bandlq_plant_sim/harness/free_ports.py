"""Free ports on loopback."""

import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def loopback_addresses(count: int) -> Iterator[list[str]]:
    """Addresses that children can listen on, kept from every other program meanwhile.

    Linux hands out no port that is bound, yet lets ZeroMQ listen on one that is only bound.
    Other systems do not, so there the ports are given up at once.
    """
    with ExitStack() as stack:
        holders = [stack.enter_context(socket.socket()) for _ in range(count)]
        for holder in holders:
            holder.bind(("127.0.0.1", 0))
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        addresses = [f"tcp://127.0.0.1:{holder.getsockname()[1]}" for holder in holders]
        if sys.platform != "linux":
            stack.close()
        yield addresses
