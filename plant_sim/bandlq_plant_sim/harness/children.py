"""Child processes that never outlive their parent."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from time import monotonic
from typing import Self

from bandlq_model.errors import RunError

_GRACE_S = 5.0
# Each child does a little algebra at a time, and a pool of BLAS threads would only take cores.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Child:
    name: str
    process: subprocess.Popen[bytes]
    log: Path

    def obituary(self) -> str:
        """How it ended, with the last line that it logged."""
        status = self.process.returncode
        if status < 0:
            return f"{self.name} was killed by signal {-status} ({signal.strsignal(-status)})."
        return f"{self.name} exited with status {status}: {self.last_line()}"

    def last_line(self) -> str:
        return self.log.read_text(errors="replace").strip().rpartition("\n")[2]


class Children:
    """Python modules run as processes. `events` gets each line that one prints, then the child.

    Their standard input is a pipe that only this process can write to, so they see it close
    however this process dies. Each has a session of its own, so that Ctrl-C comes here alone.
    """

    def __init__(self) -> None:
        self.events: SimpleQueue[bytes | Child] = SimpleQueue()
        self._children: list[Child] = []
        self._stdin, self._lifeline = os.pipe()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._stdin)
        os.close(self._lifeline)
        deadline = monotonic() + _GRACE_S
        try:
            for child in self._children:
                child.process.terminate()
            for child in self._children:
                with suppress(subprocess.TimeoutExpired):
                    child.process.wait(max(deadline - monotonic(), 0))
        finally:  # also after a second Ctrl-C
            for child in self._children:
                child.process.kill()
            for child in self._children:
                child.process.wait()

    def start(
        self, name: str, log: Path, module: str, *arguments: object, keep: tuple[int, ...] = ()
    ) -> Child:
        """`keep` lists descriptors that the child inherits. A log that is there is added to."""
        try:
            with log.open("ab") as stderr:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", module, *map(str, arguments)],
                    stdin=self._stdin,
                    stdout=subprocess.PIPE,
                    stderr=stderr,
                    env=os.environ | _ONE_THREAD,
                    pass_fds=keep,
                    start_new_session=True,
                )
        except OSError as error:
            raise RunError(f"{name} could not start: {error.strerror}.") from None
        child = Child(name, process, log)
        self._children.append(child)
        threading.Thread(target=self._watch, args=(child,), daemon=True).start()
        return child

    def _watch(self, child: Child) -> None:
        with child.process as process:
            for line in process.stdout or ():
                self.events.put(line)
        self.events.put(child)
