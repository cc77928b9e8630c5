"""ZeroMQ's CURVE encryption, with an allow-list."""

import zmq
from zmq.utils import z85

from bandlq_controller.errors import ConfigError
from bandlq_controller.sockets import Context, Socket, open_socket, readable

_HANDSHAKES_AT_ONCE = 64


def public_key(secret: str) -> str:
    try:
        return zmq.curve_public(secret.encode()).decode()
    except zmq.ZMQError as error:
        raise ConfigError(f"This CURVE key cannot be used: {error}.") from None


def act_as_server(socket: Socket, secret: str) -> None:
    """Without a `Doorkeeper` in its context, the socket would admit any client."""
    public_key(secret)
    socket.curve_secretkey, socket.curve_server = secret.encode(), True
    socket.zap_domain = b"bandlq"


def act_as_client(socket: Socket, secret: str, server: str) -> None:
    """The socket's next `connect` succeeds only with the owner of the public key `server`."""
    socket.curve_secretkey, socket.curve_publickey = secret.encode(), public_key(secret).encode()
    try:
        socket.curve_serverkey = server.encode()
    except zmq.ZMQError:
        raise ConfigError(f"{server} is not a CURVE key.") from None


class Doorkeeper:
    """The ZAP handler of a context (ZeroMQ RFC 27). Make it before a socket listens."""

    def __init__(self, context: Context) -> None:
        self.allowed: set[str] = set()
        self._socket = open_socket(context, zmq.REP)
        self._socket.bind("inproc://zeromq.zap.01")

    def answer(self) -> None:
        for _ in range(_HANDSHAKES_AT_ONCE):
            if not readable(self._socket):
                return
            version, request, _, _, _, mechanism, *keys = self._socket.recv_multipart()
            known = mechanism == b"CURVE" and z85.encode(keys[0]).decode() in self.allowed
            status = b"200" if known else b"400"
            self._socket.send_multipart([version, request, status, b"", b"", b""])
