"""What systemd needs of the daemon: log lines for journald, and notifications."""

import logging
import math
import os
import re
import socket
import sys
from contextlib import suppress

# journald reads a line's priority from a prefix such as <4>, and adds the time. These are
# syslog's crit, err, warning and info. All that is lower is debug.
_PRIORITIES = (logging.CRITICAL, 2), (logging.ERROR, 3), (logging.WARNING, 4), (logging.INFO, 6)
# journalctl shows an entry that holds one of these as "blob data".
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


def is_journal(descriptor: int) -> bool:
    """The variable alone proves nothing: a child inherits it, even with its output redirected."""
    try:
        stream = os.fstat(descriptor)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def formatter_for(descriptor: int) -> logging.Formatter:
    return _JournalFormatter() if is_journal(descriptor) else logging.Formatter()


def say_error(text: str) -> None:
    """For the last words of the process, when the log has closed."""
    print(_entries(text, logging.ERROR) if is_journal(2) else text.rstrip(), file=sys.stderr)


class _JournalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return _entries(super().format(record), record.levelno)


def _entries(text: str, level: int) -> str:
    """Each line becomes an entry, so each needs the prefix."""
    priority = next((number for least, number in _PRIORITIES if level >= least), 7)
    printable = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    return "\n".join(f"<{priority}>{line}" for line in printable.split("\n") if line.strip())


class Notifier:
    """Each notification is one datagram to the socket that systemd names."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        watched = ours and watchdog_us.isdecimal() and int(watchdog_us) > 0
        self._interval_s = int(watchdog_us) / 2e6 if watched else math.inf
        self._next_ping = -math.inf if watched else math.inf

    def send(self, state: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(state.encode(), socket.MSG_DONTWAIT, self._address)

    def ping(self, now: float) -> None:
        """Call it from the loop itself, so that a loop that hangs is restarted."""
        if now >= self._next_ping:
            self._next_ping = now + self._interval_s
            self.send("WATCHDOG=1")
