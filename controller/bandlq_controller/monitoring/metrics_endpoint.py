"""Serve /metrics from the loop's slack.

A thread would contend with the loop for the interpreter, and `http.server` alone takes several
megabytes. Here no call blocks, and each pass does a bounded amount for a bounded number of clients.
"""

import logging
import math
import re
import select
import socket
from collections.abc import Callable
from dataclasses import dataclass

from bandlq_controller.config.sections import Metrics
from bandlq_controller.monitoring.host_header import is_own_host

log = logging.getLogger("bandlq.gateway")
MOST_CLIENTS, PATIENCE_S, RETRY_S, FRESH_S = 8, 10.0, 5.0, 0.25
_LONGEST_REQUEST, _BYTES_AT_ONCE = 8192, 2**17
_REQUEST = re.compile(r"(?P<method>\S+) (?P<path>[^\s?]+)\S* HTTP/1\.[01]\r?\n")
_HOST = re.compile(r"^host:(.*)$", re.IGNORECASE | re.MULTILINE)
_END = re.compile(rb"\n\r?\n")
_TEXT, _EXPOSITION = "text/plain; charset=utf-8", "text/plain; version=0.0.4; charset=utf-8"


@dataclass(eq=False)
class _Client:
    connection: socket.socket
    came: float
    request: bytes = b""
    unsent: memoryview | None = None


class Endpoint:
    """If it cannot listen, control goes on: it keeps a line in `warnings`, and tries again."""

    def __init__(
        self, settings: Metrics, name: str, render: Callable[[float], bytes], warnings: list[str]
    ) -> None:
        host, port = settings.address()
        self._address, self._url = (str(host), port), f"http{settings.listen[3:]}/metrics"
        self._name, self._render, self._warnings = name, render, warnings
        self._public = not host.is_loopback
        self._hosts = (*settings.hosts, *([socket.gethostname()] if self._public else []))
        self._clients: list[_Client] = []
        self._listener: socket.socket | None = None
        self._knocks = select.poll()
        self._warning, self._next_try = "", -math.inf
        self._page, self._rendered = b"", -math.inf

    def run(self, now: float) -> None:
        if self._listener is None:
            self._listen(now)
        elif self._knocks.poll(0):
            self._accept(self._listener, now)
        for client in self._clients[:]:
            try:
                done = now > client.came + PATIENCE_S or self._serve(client, now)
            except BlockingIOError:
                done = False
            except OSError:
                done = True
            if done:
                self._clients.remove(client)
                client.connection.close()

    def close(self) -> None:
        for client in self._clients:
            client.connection.close()
        if self._listener:
            self._listener.close()

    def _listen(self, now: float) -> None:
        if now < self._next_try:
            return
        family = socket.AF_INET6 if ":" in self._address[0] else socket.AF_INET
        try:
            self._listener = socket.create_server(self._address, family=family, backlog=16)
        except OSError as error:
            self._next_try = now + RETRY_S
            if not self._warning:
                why = (error.strerror or str(error)).partition(" (while")[0]
                self._warning = f"Cannot serve {self._url}: {why}. It keeps trying."
                self._warnings.append(self._warning)
                log.warning("%s: warning: %s", self._name, self._warning)
            return
        self._listener.setblocking(False)
        self._knocks.register(self._listener, select.POLLIN)
        if self._warning:
            self._warnings.remove(self._warning)
        log.info("%s: metrics at %s", self._name, self._url)

    def _accept(self, listener: socket.socket, now: float) -> None:
        for _ in range(MOST_CLIENTS // 2):
            try:
                connection, _ = listener.accept()
            except OSError:
                return
            connection.setblocking(False)
            if len(self._clients) == MOST_CLIENTS:  # so that idle ones lock nobody out
                self._clients.pop(0).connection.close()
            self._clients.append(_Client(connection, now))

    def _serve(self, client: _Client, now: float) -> bool:
        """Whether it is done with."""
        if client.unsent is None:
            if not (data := client.connection.recv(2 * _LONGEST_REQUEST)):
                return True
            client.request += data
            if len(client.request) <= _LONGEST_REQUEST and not _END.search(client.request):
                return False
            client.unsent = memoryview(self._answer(client.request.decode("latin-1"), now))
        client.unsent = client.unsent[client.connection.send(client.unsent[:_BYTES_AT_ONCE]) :]
        return not client.unsent

    def _answer(self, request: str, now: float) -> bytes:
        line, host = _REQUEST.match(request), _HOST.search(request)
        if not line or not host or len(request) > _LONGEST_REQUEST:
            return _response("400 Bad Request", b"Expected a short HTTP/1.1 request.\n")
        head = line["method"] == "HEAD"
        if not is_own_host(host[1], self._hosts, self._public):
            hint = b"Unknown host name. Add it to hosts under [metrics], or use the address.\n"
            return _response("403 Forbidden", hint, head)
        if line["method"] not in ("GET", "HEAD"):
            return _response("405 Method Not Allowed", b"Only GET is served.\n")
        if line["path"] != "/metrics":
            return _response("404 Not Found", b"See /metrics.\n", head)
        if now >= self._rendered + FRESH_S:  # an eager scraper costs the loop no more than this
            self._page, self._rendered = self._render(now), now
        return _response("200 OK", self._page, head, _EXPOSITION)


def _response(status: str, body: bytes, head: bool = False, kind: str = _TEXT) -> bytes:
    headers = (
        f"HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\n"
        "Allow: GET, HEAD\r\nConnection: close\r\n\r\n"
    )
    return headers.encode() + (b"" if head else body)
