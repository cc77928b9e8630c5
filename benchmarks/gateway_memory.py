"""Resident memory of a gateway with 500 controllers, over many steps.

Usage: python -m benchmarks.gateway_memory [STEPS [static|observer ...] [zmq|mosquitto|amqtt ...]]

Two such gateways run in lockstep with a bare plant. The floor is an interpreter that has only
imported the same libraries. A secured pair then takes ten set points, which is the worst case.
An observer's steps take longer, so it runs a tenth as many.
"""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from time import sleep

import psutil

from benchmarks.latency import BarePlant, chosen, design_for, mqtt_for
from tests.support.fleets import running_fleet

_FLOOR = "import numpy, zmq, msgpack{}, psutil; print(psutil.Process().memory_info().rss)"


def resident(processes):
    return max(process.memory_info().rss for process in processes) / 1e6


def after_changes(design, transport):
    """Right after the last change, and two seconds later."""
    with (
        tempfile.TemporaryDirectory() as folder,
        running_fleet(design, Path(folder), transport, gateways=2, secure=True) as rig,
    ):
        for tenths in range(10):
            rig.step()
            assert not rig.fleet.setpoint(
                design.setpoint * tenths / 10, 60, confirm=lambda _: True
            ).missed
        processes = [psutil.Process(process.pid) for process in rig.processes.values()]
        at_once = resident(processes)
        sleep(2)
        return at_once, resident(processes)


def main(steps: str = "1000000", *words: str) -> None:
    laws, transports = chosen(words, ("zmq", "mosquitto"))
    for law in laws:
        count = int(steps) // (10 if law == "observer" else 1)
        marks = min(1000, count // 4), count // 2, count
        print(f"{law}: MB after {', '.join(f'{mark:,}' for mark in marks)} steps")
        measure(design_for(law, 45, (40, 25)), marks, transports)


def measure(design, marks, transports):
    for transport in transports:
        code = _FLOOR.format("" if transport == "zmq" else ", aiomqtt")
        floor = int(subprocess.check_output([sys.executable, "-c", code])) / 1e6
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            mqtt = mqtt_for(stack, transport)("bandlq")
            plant = BarePlant(stack, design, 2, folder, "gateways", mqtt)
            processes, sizes = [psutil.Process(child.process.pid) for child in plant.children], []
            for step in range(1, marks[-1] + 1):
                plant.step({})
                if step in marks:
                    sizes.append(resident(processes))
        listed = ", ".join(f"{size:.1f}" for size in sizes)
        print(f"{transport}: {listed}; {sizes[-1] / floor:.2f} times the floor of {floor:.1f}")
        at_once, later = after_changes(design, transport)
        print(f"{transport}, secured: {at_once:.1f} at the last set point, and then {later:.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
