"""Run the board's own programs."""

import os
import subprocess
from pathlib import Path

from ..errors import InstallError

_LINES_SHOWN = 15


def run(
    *command: str | Path, failure: str, cwd: Path | None = None, timeout_s: float = 3600
) -> str:
    """Gives its output. If it fails, the error is `failure` and the end of that output."""
    status, output = attempt(*command, cwd=cwd, timeout_s=timeout_s)
    if status:
        raise InstallError(f"{failure}\n{indented(output)}".rstrip())
    return output


def attempt(
    *command: str | Path, cwd: Path | None = None, timeout_s: float = 3600
) -> tuple[int, str]:
    try:
        done = subprocess.run(
            command,
            cwd=cwd,
            env={key: value for key, value in os.environ.items() if not key.startswith("PYTHON")},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=timeout_s,
            start_new_session=True,  # so that a hang-up or Ctrl-C reaches the installer alone
        )
    except OSError as error:
        return 1, f"Cannot run {command[0]}: {error.strerror}."
    except subprocess.TimeoutExpired:
        return 1, f"{command[0]} did not end within {timeout_s:g} s."
    return done.returncode, done.stdout.decode(errors="replace")


def indented(output: str) -> str:
    return "\n".join(f"    {line}" for line in output.strip().splitlines()[-_LINES_SHOWN:])
