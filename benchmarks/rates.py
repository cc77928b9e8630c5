"""The highest rate at which two gateways miss under 1% of their deadlines.

Usage: python -m benchmarks.rates [CONTROLLERS [zmq|amqtt|mosquitto ...]]

The peer is the same simulator with two processes that answer each reading at once, with no
neighbour and no law. That is the ceiling which the simulator and the machine set.
"""

import json
import os
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import bandlq
from bandlq.hil.rig import Rig, plan_rig
from bandlq.hil.run import plan_experiment
from bandlq_plant_sim.harness.broker import Broker
from bandlq_plant_sim.harness.children import Children
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from bandlq_plant_sim.harness.runner import run_processes
from bandlq_plant_sim.simulation.simulator import simulate
from benchmarks.others import OtherLoad
from tests.support.plants import square_plate

RATES_HZ = (100, 200, 300, 500, 700, 1000, 1400, 2000, 2800, 4000, 5600, 8000)
SECONDS = 3


def gateways(design, broker, experiment, folder):
    rig = Rig(None, 2, "mqtt" if broker else "zmq", broker, False, None, False)
    with plan_rig(rig, design, experiment, None).built(folder) as built:
        run_processes(experiment, built.address, built.paths, folder, lambda _: None)


def echoes(design, experiment, folder):
    stop, keep = os.pipe()
    with loopback_addresses(1) as (address,), Children() as children:
        for half in np.array_split(np.arange(design.plant.actuators), 2):
            arguments = address, design.id, half[0], half.size
            children.start("echo", folder / "echo.log", "benchmarks.echo", *arguments)
        simulate(experiment, address, folder, stop, start_timeout_s=60)
    os.close(stop)
    os.close(keep)


def missed_share(design, run, rate):
    with tempfile.TemporaryDirectory() as folder:
        run(plan_experiment(design, SECONDS * rate, "realtime", 1 / rate), Path(folder))
        record = json.loads((Path(folder) / "run.json").read_text())
    return record["missed_deadlines"] / record["steps"]


def highest_rate(design, run, first_hz):
    """Climb until a rate misses 1% or more in three tries. Gives the last that held, and all."""
    best, shares = 0, []
    for rate in (rate for rate in RATES_HZ if rate >= first_hz):
        for _ in range(3):  # one stall of a virtual machine is enough to spoil a try
            share = missed_share(design, run, rate)
            shares.append(f"{rate} Hz {share:.1%}")
            if share < 0.01:
                best = rate
                break
        else:
            break
    return best, ", ".join(shares)


def main(controllers="100", *links):
    count = int(controllers)
    side = round((2 * count) ** 0.5)
    plate = square_plate(side, fraction=(count + 0.5) / side**2)
    slow = bandlq.Plant(plate.A, plate.B, plate.C, 1000 * plate.E)  # stable at every rate tried
    design = bandlq.make_design(bandlq.Problem(slow, Q=9, setpoint=1, neighbours=32))
    others = OtherLoad()
    ceiling, shares = highest_rate(design, partial(echoes, design), 500)
    print(f"{design.plant.actuators} controllers\necho: {ceiling} Hz ({shares})")
    print(f"  with {others}", flush=True)
    for link in links or ("zmq", "mosquitto", "amqtt"):
        others = OtherLoad()
        with ExitStack() as stack:
            broker = None if link == "zmq" else stack.enter_context(Broker(link)).url
            first_hz = 200 if link == "zmq" else 100
            rate, shares = highest_rate(design, partial(gateways, design, broker), first_hz)
        ratio = f"{rate / ceiling:.2f}" if ceiling else "unknown"
        print(f"{link}: {rate} Hz, {ratio} of the echo's ({shares})")
        print(f"  with {others}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
