"""The web server. It listens on loopback, answers GET alone, and knows a fixed set of paths."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from threading import Thread
from typing import Any
from urllib.parse import parse_qsl

from bandlq.watch.bulletin import Bulletin
from bandlq_controller.monitoring.host_header import is_own_host
from bandlq_model.errors import InputError

USUAL_PORT, _POLL_S = 8560, 1.0
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@contextmanager
def serving(bulletin: Bulletin, port: int | None) -> Iterator[str]:
    """Gives the page's address. Without a port, it takes the usual one or else any."""
    with _listen(bulletin, port) as server:
        Thread(target=server.serve_forever, args=(0.05,), name="server", daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.closing = True
            server.shutdown()


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, bulletin: Bulletin, port: int) -> None:
        self.bulletin, self.closing = bulletin, False
        self.pages = {
            f"/{file.name}": (file.read_bytes(), _TYPES[suffix])
            for file in (files("bandlq.watch") / "static").iterdir()
            if (suffix := file.name.rpartition(".")[2]) in _TYPES
        }
        self.pages["/"] = self.pages["/index.html"]
        super().__init__(("127.0.0.1", port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may leave at any time
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version, timeout, disable_nagle_algorithm = "HTTP/1.1", 30, True

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        bulletin, asked = self.server.bulletin, dict(parse_qsl(query, keep_blank_values=True))
        if self.server.closing:
            self.close_connection = True
        elif not is_own_host(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Call this page 127.0.0.1 or localhost")
        elif path == "/state":
            after = asked.get("after", "")
            number = int(after) if after.isascii() and after.isdecimal() and len(after) < 19 else 0
            if "fleet" in asked:  # a page, which will ask again
                bulletin.note_reader(number)
            self._send(bulletin.after(number, asked.get("fleet", ""), _POLL_S), "application/json")
        elif path == "/scene" and (scene := bulletin.scene):
            self._send(scene[1], "application/json")
        elif path in self.server.pages:
            self._send(*self.server.pages[path])
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """Ten requests a second are no news."""

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def _listen(bulletin: Bulletin, port: int | None) -> _Server:
    if port is None:
        with suppress(OSError):
            return _Server(bulletin, USUAL_PORT)
    elif not 0 <= port < 2**16:
        raise InputError(f"port must be from 0 to 65535, not {port}.")
    try:
        return _Server(bulletin, port or 0)
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port or 0}: {error.strerror}. Choose another with --port."
        ) from None
