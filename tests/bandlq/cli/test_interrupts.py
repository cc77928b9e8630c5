import sys

from tests.support.processes import PATIENCE_S, started

# A C callback, as LLVM makes them, during which the signal arrives.
PROGRAM = """
import ctypes, signal, threading
from bandlq.cli import interrupts

interrupts.install()
callback = eval("lambda: kill(2)", {"__name__": "llvmlite.binding", "kill": signal.raise_signal})
try:
    ctypes.CFUNCTYPE(None)(callback)()
    threading.Event().wait(30)
except KeyboardInterrupt:
    print("interrupted")
"""


def test_ctrl_c_is_not_lost_while_a_kernel_compiles():
    with started("-c", PROGRAM, program=[sys.executable]) as process:
        assert process.communicate(timeout=PATIENCE_S) == ("interrupted\n", "")
