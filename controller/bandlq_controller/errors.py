"""Why a gateway cannot start, or cannot go on."""

from collections.abc import Iterator
from contextlib import contextmanager


class GatewayError(Exception):
    """The gateway failed while it ran."""

    exit_status = 1


class ConfigError(GatewayError):
    """The configuration is wrong, or cannot be used on this machine."""

    exit_status = 2


@contextmanager
def about(where: object) -> Iterator[None]:
    """Put `where` in front of the message of any ConfigError raised inside."""
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"{where}: {error}") from None
