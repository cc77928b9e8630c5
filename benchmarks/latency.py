"""Sample-to-command latency of 2 gateways with 50 controllers each, against a bare relay.

Usage: python -m benchmarks.latency [static|observer ...] [zmq|mosquitto|amqtt ...]

One bare plant times both, from its first reading leaving to its last command arriving. It turns
from the gateways to the relay and back every 100 steps, so that both meet the same machine.
"""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter, sleep

import numpy as np
import zmq

import bandlq
from bandlq_controller.config.sections import Mqtt
from bandlq_controller.frames import Frame, Kind, decode, encode
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_deploy.fleet.writer import write_config
from bandlq_design.partition import partition_law
from bandlq_plant_sim.harness.broker import Broker
from bandlq_plant_sim.harness.children import Children
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.support import observers
from tests.support.plants import square_plate

PAUSE_S, BLOCK, BLOCKS = 0.002, 100, 20
LAWS = "static", "observer"
PROGRAMS = {
    "gateways": ("bandlq_controller", "--stop-with-stdin"),
    "relay": ("benchmarks.relay",),
}


def plate_design(side, actuators, **options):
    plant = square_plate(side, fraction=(actuators + 0.5) / side**2)
    problem = bandlq.Problem(plant, Q=9, limits=(-3, 3), setpoint=1, neighbours=32, **options)
    return bandlq.make_design(problem)


def design_for(law, side, zones):
    """The observer is that of a hot plate, with its sums, and has as many actuators."""
    if law == "observer":
        return observers.plate_design(zones=zones, model="spacing = 0.019")
    return plate_design(side, zones[0] * zones[1])


def chosen(words, transports):
    """The laws and the transports that a command line names. All, if it names none."""
    laws = [word for word in words if word in LAWS]
    return laws or LAWS, [word for word in words if word not in LAWS] or transports


class BarePlant:
    """Plays the simulator for some processes, without simulating anything."""

    def __init__(self, stack, design, gateways, folder, program, mqtt):
        address, *listen = stack.enter_context(loopback_addresses(gateways + 1))
        split = partition_law(design.law, gateways)
        self.configs = gateway_configs(design, split, listen, address, design.period, mqtt=mqtt)
        self._socket = stack.enter_context(zmq.Context.instance().socket(zmq.ROUTER))
        self._socket.linger, self._socket.rcvtimeo = 0, 60_000
        self._socket.bind(address)
        children, (module, *flags) = stack.enter_context(Children()), PROGRAMS[program]
        self.children = []
        for config in self.configs:
            path = write_config(config, folder / program / config.name)
            log = path.with_name("log")
            self.children.append(children.start(config.name, log, module, path, *flags))
        hellos = (self._socket.recv_multipart() for _ in self.configs)
        self._routes = {decode(data).sender: route for route, data in hellos}
        self._design, self._step, self._random = design, 0, np.random.default_rng(0)

    def step(self, details):
        """The latency in seconds."""
        y, messages = self._random.normal(self._design.y_ss, 0.1), []
        for config in self.configs:
            values = y[config.sensors]
            frame = Frame(Kind.READING, config.design, "simulator", 1, self._step, values, details)
            messages.append((self._routes[config.name], encode(frame)))
        self._step, socket, began = self._step + 1, self._socket, perf_counter()
        for route, data in messages:
            socket.send(route, zmq.SNDMORE)
            socket.send(data)
        for _ in range(2 * len(messages)):
            socket.recv()
        return perf_counter() - began


def mqtt_for(stack, transport):
    """Gives a function from a prefix to the settings."""
    broker = None if transport == "zmq" else stack.enter_context(Broker(transport))
    return lambda prefix: broker and Mqtt(broker.url, prefix)


def measure(design, transport):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        mqtt = mqtt_for(stack, transport)
        plants = {p: BarePlant(stack, design, 2, folder, p, mqtt(p[:5])) for p in PROGRAMS}
        times = {program: [] for program in PROGRAMS}
        for _ in range(BLOCKS + 1):
            for program, plant in plants.items():
                for _ in range(BLOCK):
                    sleep(PAUSE_S)
                    # The long period keeps a gateway from commanding without its neighbour.
                    times[program].append(plant.step({"period_s": 10.0}))
    return [1e6 * np.percentile(times[program][BLOCK:], [50, 99]) for program in PROGRAMS]


def main(*words: str) -> None:
    laws, transports = chosen(words, ("zmq", "mosquitto", "amqtt"))
    print("| Law | Transport | Gateways p50, p99 (µs) | Relay p50, p99 (µs) | Ratios |")
    print("|---|---|---|---|---|")
    for law in laws:
        design = design_for(law, 15, (10, 10))
        for transport in transports:
            ours, floor = measure(design, transport)
            figures = (ours, 0), (floor, 0), (ours / floor, 2)
            cells = (f"{a:.{n}f}, {b:.{n}f}" for (a, b), n in figures)
            print(f"| {law} | {transport} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
