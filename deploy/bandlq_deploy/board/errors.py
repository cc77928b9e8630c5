"""Why an installation stopped."""


class InstallError(Exception):
    """The bundle or the board is at fault. What was running has not been touched."""

    exit_status = 2


class UnhealthyError(InstallError):
    """The new release was started, and failed."""

    exit_status = 1
