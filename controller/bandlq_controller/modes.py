"""What a local controller is doing."""

from enum import IntEnum


class Mode(IntEnum):
    NORMAL = 0  # every sensor of its row is fresh, or held
    DEGRADED = 1  # it runs without some of them
    SAFE = 2  # too much of the row's weight is gone, so it gives the safe output
