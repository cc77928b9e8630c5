"""Read keys, and seal and open messages with them."""

import hmac
import re
import stat
from pathlib import Path

from bandlq_controller.config.schema import read_bytes
from bandlq_controller.errors import ConfigError

TAG_BYTES = 32
_Z85 = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def read_secret(path: Path) -> bytes:
    content = read_bytes(path)
    if path.stat().st_mode & (stat.S_IROTH | stat.S_IWOTH):
        raise ConfigError(f"{path} is a secret, but open to every user. Run: chmod 600 {path}")
    return content.strip()


def read_hex_key(path: Path) -> bytes:
    text = read_secret(path)
    if not re.fullmatch(rb"[0-9a-fA-F]{64}", text):
        raise ConfigError(f"{path} must hold a key of 64 hexadecimal digits.")
    return bytes.fromhex(text.decode())


def read_curve_key(path: Path) -> str:
    key = read_secret(path).decode(errors="replace")
    check_curve_key(key, str(path))
    return key


def check_curve_key(key: str | None, owner: str) -> None:
    if key is None or not _Z85.fullmatch(key):
        raise ConfigError(f"{owner} needs a CURVE key of 40 characters in Z85.")


def seal(key: bytes, purpose: bytes, body: bytes) -> bytes:
    """HMAC-SHA256 of the purpose, a zero byte and the body; then the body."""
    return hmac.digest(key, purpose + b"\0" + body, "sha256") + body


def unseal(key: bytes, purpose: bytes, sealed: bytes) -> bytes | None:
    """The body, if it was sealed with this key for this purpose."""
    body = sealed[TAG_BYTES:]
    return body if hmac.compare_digest(seal(key, purpose, body), sealed) else None
