"""The hardware-in-the-loop test: real gateway daemons against the simulated plant."""

from bandlq.hil.run import run_hil
from bandlq.hil_run import HilRun

__all__ = ["HilRun", "run_hil"]
