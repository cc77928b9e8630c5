"""ZeroMQ sockets with the options that a control loop needs."""

from collections.abc import Iterator
from typing import TypeAlias

import zmq

from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import MAX_FRAME_BYTES

Context: TypeAlias = zmq.Context[zmq.Socket[bytes]]
Socket: TypeAlias = zmq.Socket[bytes]

QUEUE_LENGTH = 64
HEARTBEAT_MS = 2000
_READABLE, _NOBLOCK = int(zmq.POLLIN), int(zmq.NOBLOCK)


def open_socket(context: Context, kind: int, *, linger_ms: int = 0) -> Socket:
    socket = context.socket(kind)
    socket.linger = linger_ms  # the default waits for ever on a peer that has gone
    socket.maxmsgsize = MAX_FRAME_BYTES
    socket.sndhwm = socket.rcvhwm = QUEUE_LENGTH
    # Without heartbeats, a peer that loses power is never noticed and never reconnected.
    socket.heartbeat_ivl, socket.heartbeat_timeout = HEARTBEAT_MS, 5 * HEARTBEAT_MS
    socket.reconnect_ivl, socket.reconnect_ivl_max = 20, 500
    return socket


def listen(socket: Socket, address: str) -> None:
    try:
        socket.ipv6 = "[" in address
        socket.bind(address.replace("//localhost:", "//127.0.0.1:"))  # bind resolves no names
    except zmq.ZMQError as error:
        raise ConfigError(
            f"Cannot listen on {address}: {zmq.strerror(error.errno or 0)}."
        ) from None


def connect(socket: Socket, address: str) -> None:
    try:
        socket.ipv6 = "[" in address
        socket.connect(address)
    except zmq.ZMQError as error:
        raise ConfigError(
            f"Cannot connect to {address}: {zmq.strerror(error.errno or 0)}."
        ) from None


def readable(socket: Socket) -> bool:
    return bool(zmq.zmq_poll([(socket, _READABLE)], 0))


def waiting(socket: Socket) -> Iterator[bytes]:
    """The messages that have arrived. A flood cannot keep the caller here."""
    try:
        first = socket.recv(_NOBLOCK)  # the loop calls when there is one, so it need not ask
    except zmq.Again:
        return
    yield first
    asked = [(socket, _READABLE)]
    for _ in range(16 * QUEUE_LENGTH - 1):
        if not zmq.zmq_poll(asked, 0):
            return
        yield socket.recv()
