"""Make a fleet's secret keys. One that exists is kept, and each is readable by its owner alone."""

import hmac
import secrets
from collections.abc import Callable
from pathlib import Path

import zmq

from bandlq_controller.config.keys import read_curve_key, read_hex_key
from bandlq_controller.system.durable import write_durably
from bandlq_controller.transport.zmq_sockets import public_key

OPERATOR_KEY, ORDER_KEY, CURVE_KEY = "operator.key", "order.key", "curve.key"


def write_secret(path: Path, content: bytes) -> None:
    write_durably(path, content, mode=0o600)


def operator_key(folder: Path) -> bytes:
    return read_hex_key(_made(folder / OPERATOR_KEY, lambda: secrets.token_hex(32)))


def order_key(operator: bytes, name: str, salt: str) -> bytes:
    """The key of one gateway. It tells nothing of the operator's, or of another gateway's."""
    return hmac.digest(operator, f"gateway\0{name}\0{salt}".encode(), "sha256")


def curve_public_key(folder: Path) -> str:
    """The public half of the CURVE key in `folder`."""
    path = _made(folder / CURVE_KEY, lambda: zmq.curve_keypair()[1].decode())
    return public_key(read_curve_key(path))


def _made(path: Path, make: Callable[[], str]) -> Path:
    if not path.exists():
        write_secret(path, f"{make()}\n".encode())
    return path
