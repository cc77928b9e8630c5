"""Make SIGINT and SIGTERM raise KeyboardInterrupt, so that both clean up on the way out."""

import os
import signal
import threading
import traceback
from types import FrameType


def install() -> None:
    """SIGINT needs this too: in a script's background job it starts out ignored."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)


def interrupt(number: int, frame: FrameType | None) -> None:
    modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    if not any(module.startswith("llvmlite") for module in modules):
        raise KeyboardInterrupt
    # While a kernel compiles, LLVM calls back into Python and swallows whatever is raised there.
    retry = threading.Timer(0.01, os.kill, (os.getpid(), number))
    retry.daemon = True
    retry.start()
