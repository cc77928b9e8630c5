"""A TCP relay on loopback that records what crosses it, and a reader for ZeroMQ's framing."""

import select
import socket
import threading
from contextlib import suppress


class Wiretap:
    """Listens on `address` and relays to `target`. `streams` has the bytes that the target sent,
    one entry for each connection."""

    def __init__(self, target):
        self._target = ("127.0.0.1", int(target.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.streams = []
        self._ends = {}  # each socket's other end, and where its bytes are recorded
        self._silenced = set()
        self._wake, self._waker = socket.socketpair()
        self._thread = threading.Thread(target=self._relay)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._waker.close()
        self._thread.join()
        for end in (self._listener, self._wake, *self._ends):
            end.close()

    def silence(self):
        """Swallow all traffic of the present connections, as a host that lost power would."""
        self._silenced |= set(self._ends)

    def _relay(self):
        while True:
            ready = select.select([self._wake, self._listener, *self._ends], [], [])[0][0]
            if ready is self._wake:
                return
            if ready is self._listener:
                self._accept()
            else:
                self._forward(ready)

    def _accept(self):
        client = self._listener.accept()[0]
        try:
            server = socket.create_connection(self._target)
        except OSError:  # not listening yet; ZeroMQ will try again
            client.close()
            return
        for end in (client, server):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.streams.append(bytearray())
        self._ends |= {client: (server, bytearray()), server: (client, self.streams[-1])}

    def _forward(self, source):
        other, record = self._ends[source]
        with suppress(OSError):
            if data := source.recv(65536):
                record += data
                if source not in self._silenced:
                    other.sendall(data)
                return
        for end in (source, other):
            del self._ends[end]
            end.close()


def zmtp_messages(stream):
    """The message frames in one direction of a ZMTP 3 connection, without its commands."""
    at = 64  # the greeting
    while at < len(stream):
        flags = stream[at]
        width = 8 if flags & 2 else 1
        size = int.from_bytes(stream[at + 1 : at + 1 + width], "big")
        at += 1 + width + size
        if not flags & 4:
            yield bytes(stream[at - size : at])
