"""Ask the operating system for real-time treatment. A refusal is a warning, and no error."""

import ctypes
import os
import resource

from bandlq_controller.config.sections import RealTime

_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
_M_ARENA_MAX = -8


def schedule(settings: RealTime) -> list[str]:
    """Gives the warnings. Call it before any thread starts, since threads inherit both."""
    warnings = []
    if settings.cpus is not None:
        wanted = {int(cpu) for cpu in settings.cpus}
        try:
            os.sched_setaffinity(0, wanted)
            if absent := wanted - os.sched_getaffinity(0):
                warnings.append(f"cpus lists {sorted(absent)}, which this process cannot use.")
        except (AttributeError, OSError, OverflowError) as error:
            warnings.append(
                f"Cannot pin to cpus {sorted(wanted)}: {_why(error)}. It runs on any processor."
            )
    if settings.priority is not None:
        try:
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(settings.priority))
        except (AttributeError, OSError) as error:
            warnings.append(
                f"Cannot run with SCHED_FIFO priority {settings.priority}: {_why(error)}. It runs "
                "at normal priority. Grant CAP_SYS_NICE, or raise the rtprio limit."
            )
    return warnings


def lock_memory(settings: RealTime) -> list[str]:
    """Gives the warnings. Call it when everything is loaded."""
    if not settings.lock_memory:
        return []
    # Under a finite limit, locking future pages would make a later allocation fail.
    unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY
    future = _MCL_FUTURE if unlimited or os.geteuid() == 0 else 0
    # On fault, or else every library and stack would be loaded whole.
    if ctypes.CDLL(None, use_errno=True).mlockall(_MCL_CURRENT | _MCL_ONFAULT | future) == 0:
        return []
    return [
        f"Cannot lock memory: {os.strerror(ctypes.get_errno())}. Its pages can be swapped out. "
        "Grant CAP_IPC_LOCK, or raise the memlock limit."
    ]


def share_one_heap() -> None:
    """Call it before any thread starts. glibc gives each a heap, whose top is never given back."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_ARENA_MAX, 1)


def give_back_memory() -> None:
    """glibc keeps what has been freed, and loading a law frees several times the law's size."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _why(error: Exception) -> str:
    return getattr(error, "strerror", None) or "this system cannot"
