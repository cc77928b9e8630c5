"""Why a gateway cannot start, or cannot go on."""


class GatewayError(Exception):
    """The gateway failed while it ran."""

    exit_status = 1


class ConfigError(GatewayError):
    """The configuration is wrong, or cannot be used on this machine."""

    exit_status = 2
