"""Writing that may be slow: a thread does it, behind a queue that is bounded."""

import logging
import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from bandlq_controller.system.systemd import formatter_for

_FLUSH_S = 1.0


class Spool:
    """Writes to a descriptor. `put` never blocks, and says whether there was room."""

    def __init__(self, descriptor: int, length: int) -> None:
        self.error: OSError | None = None
        self._descriptor, self._length = descriptor, length
        self._queue: deque[bytes] = deque()
        self._wake, self._closing = Event(), False
        self._thread = Thread(target=self._write, name="spool", daemon=True)
        self._thread.start()

    def put(self, data: bytes) -> bool:
        if self.error or len(self._queue) >= self._length:
            return False
        self._queue.append(data)
        self._wake.set()
        return True

    def close(self, patience_s: float = _FLUSH_S) -> bool:
        """Whether the thread has ended, and so let go of the descriptor."""
        self._closing = True
        self._wake.set()
        self._thread.join(patience_s)
        return not self._thread.is_alive()

    def _write(self) -> None:
        try:
            while self._queue or not self._closing:
                self._wake.wait()
                self._wake.clear()
                while self._queue:
                    data = memoryview(self._queue.popleft())
                    while data:
                        data = data[os.write(self._descriptor, data) :]
                if self._closing:
                    self._wake.set()
        except OSError as error:
            self.error = error


class _SpooledLog(logging.Handler):
    def __init__(self, spool: Spool) -> None:
        super().__init__()
        self._spool, self._dropped = spool, 0

    def emit(self, record: logging.LogRecord) -> None:
        gap = f"({self._dropped} lines were dropped)\n" if self._dropped else ""
        line = f"{gap}{self.format(record)}\n".encode(errors="backslashreplace")
        self._dropped = 0 if self._spool.put(line) else self._dropped + 1


@contextmanager
def spooled_logging(descriptor: int = 2) -> Iterator[None]:
    """Log to standard error, unless the program has set up logging of its own."""
    root, spool = logging.getLogger(), Spool(descriptor, length=256)
    handler = _SpooledLog(spool)
    handler.setFormatter(formatter_for(descriptor))
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[handler])
    try:
        yield
    finally:
        root.removeHandler(handler)
        spool.close()
