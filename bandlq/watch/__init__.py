"""The live page of `bandlq watch`. See docs/watch.md."""

from bandlq.watch.session import Watch, open_watch

__all__ = ["Watch", "open_watch"]
