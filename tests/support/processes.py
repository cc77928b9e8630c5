"""Run bandlq as a user does."""

import subprocess
import sys
from contextlib import contextmanager

import psutil

BANDLQ = [sys.executable, "-m", "bandlq"]
PATIENCE_S = 120


def bandlq(*arguments, **options):
    command = [*BANDLQ, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


@contextmanager
def started(*arguments, program=BANDLQ):
    """A running command, killed at the end if it is still there."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with psutil.Popen([*program, *map(str, arguments)], text=True, **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def read_until(stream, text):
    """Block until a line holds `text`."""
    seen = []
    for line in stream:
        if text in line:
            return line
        seen.append(line)
    raise AssertionError(f"{text!r} never came:\n{''.join(seen)}")
