"""A design against the wall clock and under faults, on each transport.

Usage: python -m benchmarks.resilience DESIGN clock|loss|kill|equal [zmq|amqtt|mosquitto ...]
"""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import bandlq
from bandlq_plant_sim.harness.broker import Broker
from benchmarks.others import OtherLoad

LOSS = "seed = 1\nloss = [{share = 0.2}]\ndelay = [{periods = 1}]\n"
KILL = "kill = [{gateway = 'g1', start_s = 5, end_s = 7}]\n"
CASES = {  # the faults, the mode, the gateways and the seconds
    "clock": ("", "realtime", 2, 60),
    "loss": (LOSS, "realtime", 4, 15),
    "kill": (KILL, "realtime", 4, 20),
    "equal": (LOSS + KILL, "lockstep", 4, 15),
}


def run_case(design, case, link):
    text, mode, gateways, seconds = CASES[case]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        (faults := Path(folder) / "faults.toml").write_text(text)
        return bandlq.run_hil(
            design,
            Path(folder) / "run",
            gateways=gateways,
            steps=round(seconds / design.period),
            mode=mode,
            faults=faults if text else None,
            broker=None if link == "zmq" else stack.enter_context(Broker(link)).url,
        )


def main(folder, case, *links):
    design, first = bandlq.load_design(folder), None
    for link in links or ("zmq", "mosquitto", "amqtt"):
        others = OtherLoad()
        run = run_case(design, case, link)
        record, first = run.record, first or run
        errors = np.linalg.norm(run.trace.y - design.y_ss, axis=1) / np.linalg.norm(design.y_ss)
        print(
            f"{link}, with {others}: "
            f"{record['missed_deadlines']} of {record['steps']} missed "
            f"({record['simulator_overruns']} by the simulator), latency {record['latency_us']}, "
            f"under 1% from step {np.flatnonzero(errors >= 0.01)[-1] + 1}, "
            f"ends at {errors[-1]:.1e}, {record['bad_commands']} bad commands, "
            f"outages {record['outages']}, "
            f"modes {record['gateway_modes']}",
            flush=True,
        )
        if case == "equal":
            gaps = (abs(getattr(run.trace, n) - getattr(first.trace, n)).max() for n in "yu")
            print(f"  largest difference from the first trace: {max(gaps):.1e}")


if __name__ == "__main__":
    main(*sys.argv[1:])
