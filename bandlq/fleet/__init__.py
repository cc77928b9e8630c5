"""Look at a running fleet, and change its set point or its design."""

from bandlq.fleet.fleet import Change, Fleet, open_fleet

__all__ = ["Change", "Fleet", "open_fleet"]
