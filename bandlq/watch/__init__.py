"""The live page of a fleet of gateways or of a test, which `open_watch` serves."""

from bandlq.watch.session import Watch, open_watch

__all__ = ["Watch", "open_watch"]
