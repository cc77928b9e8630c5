"""Frames between neighbouring gateways, directly over ZeroMQ PUB/SUB.

A gateway publishes on one socket, under the name of each receiver, and subscribes to its own name
at each neighbour. ZeroMQ filters at the publisher, so a frame crosses only its own link.
"""

from collections.abc import Iterator

import zmq

from bandlq_controller.config import GatewayConfig
from bandlq_controller.core import Outgoing
from bandlq_controller.sockets import Context, connect, listen, open_socket, waiting

_SUBSCRIBE = b"\x01"


def topic(name: str) -> bytes:
    """Subscriptions match by prefix; the terminator keeps g1 from getting g10's frames."""
    return name.encode() + b"\0"


class ZmqTransport:
    def __init__(self, context: Context, config: GatewayConfig) -> None:
        self._topic = topic(config.name)
        # XPUB is PUB that also reports subscriptions, which is what the handshake waits for.
        self.joins = open_socket(context, zmq.XPUB)
        self.joins.xpub_verbose = True  # a neighbour may return before its old link has died
        listen(self.joins, config.listen)
        self.inbox = open_socket(context, zmq.SUB)
        self.inbox.subscribe(self._topic)
        for peer in config.peers:
            if peer.receives.size:
                connect(self.inbox, peer.address)

    def send(self, frames: list[Outgoing]) -> None:
        """Never blocks: a frame for a neighbour that is away or far behind is dropped."""
        for frame in frames:
            self.joins.send(topic(frame.peer) + frame.data)

    def received(self) -> Iterator[bytes]:
        return (message[len(self._topic) :] for message in waiting(self.inbox))

    def joined(self) -> Iterator[str]:
        """The names that have subscribed since the last call."""
        for message in waiting(self.joins):
            if message.startswith(_SUBSCRIBE):
                yield message[1:].removesuffix(b"\0").decode(errors="replace")
