"""Log lines for journald, which reads a priority from a prefix such as <4> and adds the time."""

import logging
import os
import re
import sys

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
