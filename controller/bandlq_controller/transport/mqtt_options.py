"""What every connection to a broker has in common, between gateways or to devices."""

import secrets
import ssl
from pathlib import Path

from bandlq_controller.config.sections import Mqtt

KEEPALIVE_S = 5


def new_client_id() -> str:
    """Two clients with one id would evict each other for ever."""
    return f"bandlq{secrets.token_hex(8)}"


def tls_context(settings: Mqtt, folder: Path) -> ssl.SSLContext:
    """Raises ssl.SSLError for files that are not PEM, or for a key with a passphrase."""
    context = ssl.create_default_context(cafile=folder / settings.ca if settings.ca else None)
    if settings.certificate and settings.key:
        # Without the empty passphrase, OpenSSL would wait for one at the terminal.
        context.load_cert_chain(folder / settings.certificate, folder / settings.key, "")
    return context
