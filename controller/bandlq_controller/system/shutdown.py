"""Turn signals, and the death of a parent, into something that a poll loop can wait for."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def stop_signal() -> Iterator[int]:
    """A file descriptor that turns readable on SIGINT, SIGTERM or SIGHUP. Main thread only."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    # The interpreter writes to this from its C handler, so no signal slips in before a poll.
    previous_writer = signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    previous = {
        number: signal.signal(number, lambda *_: None)
        for number in _SIGNALS
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN  # as nohup sets
    }
    try:
        yield reader
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(previous_writer)
        os.close(reader)
        os.close(writer)


def stop_when_stdin_closes() -> None:
    """Send this process SIGTERM at the end of standard input.

    A parent that holds the other end of the pipe takes its children with it, even if it is killed.
    """

    def watch() -> None:
        while os.read(0, 4096):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
