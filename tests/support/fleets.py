"""Real gateway processes, with a plant that the test plays in lockstep."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from time import monotonic, sleep

import numpy as np
import zmq

from bandlq import Plant, Problem, make_design
from bandlq.fleet import open_fleet
from bandlq_controller.config.sections import Mqtt
from bandlq_controller.frames import Frame, Kind, decode, encode
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_deploy.fleet.writer import write_fleet
from bandlq_design.partition import partition_law
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.support.brokers import start_broker
from tests.support.plants import rod
from tests.support.processes import PATIENCE_S

TRANSPORTS = ["zmq", "amqtt", "mosquitto"]


def eventually(condition):
    """The first true value of `condition()`."""
    give_up = monotonic() + PATIENCE_S
    while not (value := condition()):
        assert monotonic() < give_up, "it never happened"
        sleep(0.005)
    return value


@contextmanager
def running_fleet(design, folder, transport="zmq", gateways=3, secure=False, safety=None, **keys):
    """`keys` are set in each gateway's configuration."""
    with ExitStack() as stack:
        plant, spare, *listen = stack.enter_context(loopback_addresses(gateways + 2))
        url = spare.replace("tcp", "mqtts" if secure else "mqtt")
        mqtt = None if transport == "zmq" else Mqtt(url)
        split = partition_law(design.law, gateways)
        configs = gateway_configs(
            design, split, listen, plant, design.period, mqtt=mqtt, safety=safety
        )
        write_fleet(design, [replace(config, **keys) for config in configs], folder, secure)
        rig = Rig(stack, design, folder, plant, configs)
        for config in configs:  # before there is a broker
            rig.start(config.name)
        if mqtt:
            options = {"tls": folder / "broker" if secure else None, "port": int(url.split(":")[2])}
            rig.broker = stack.enter_context(start_broker(transport, folder, **options))
        rig.await_all()
        yield rig


class Rig:
    def __init__(self, stack, design, folder, address, configs):
        self.folder, self.fleet, self.broker = folder, open_fleet(folder), None
        self.configs = {config.name: config for config in configs}
        self.processes, self._routes, self._step = {}, {}, 0
        self._design, self._random = design, np.random.default_rng(0)
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        stack.callback(lambda: [self.kill(name) for name in list(self.processes)])
        self._socket = context.socket(zmq.ROUTER)
        self._socket.rcvtimeo = 1000 * PATIENCE_S
        self._socket.bind(address)

    def start(self, name):
        command = [sys.executable, "-m", "bandlq_controller", self.folder / name / "gateway.toml"]
        with (self.folder / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(command, stderr=log)

    def kill(self, name):
        self._routes.pop(name, None)
        with self.processes.pop(name) as process:
            process.kill()

    def await_all(self):
        while len(self._routes) < len(self.processes):
            route, data = self._socket.recv_multipart()
            self._routes[decode(data).sender] = route

    def step(self, y=None, period_s=None):
        """Gives the readings, random by default, and the commands, NaN where no gateway runs."""
        y = self._random.normal(self._design.y_ss, 0.05) if y is None else y
        details = {"away": "\0".join(self.configs.keys() - self._routes.keys()).encode()}
        details |= {"period_s": period_s} if period_s else {}
        for name, route in self._routes.items():
            values = y[self.configs[name].sensors]
            frame = Frame(
                Kind.READING, self._design.id, "simulator", 1, self._step, values, details
            )
            self._socket.send_multipart([route, encode(frame)])
        u = np.full(self._design.plant.actuators, np.nan)
        for _ in self._routes:
            frame = decode(self._socket.recv_multipart()[1])
            assert (frame.kind, frame.step) == (Kind.COMMAND, self._step)
            u[self.configs[frame.sender].law.actuators] = frame.values
        self._step += 1
        return y, u

    def status(self):
        return self.fleet.status(PATIENCE_S)["gateways"]

    def await_revision(self, revision):
        """Until every gateway runs it, and knows that its neighbours do."""

        def everywhere():
            statuses = self.status().values()
            links = [link for status in statuses for link in status["links"].values()]
            return all(each["revision"] == revision for each in (*statuses, *links))

        eventually(everywhere)


def rod_design(**options):
    settings = {"Q": 9, "limits": (-3, 3), "setpoint": 1, "period": 0.05} | options
    return make_design(Problem(rod(12), **settings))


@cache
def heated_rod(Q=1, unit="°C", power="W", named=True, lags=(10, 4), order=(0, 1, 2, 3)):
    """Four zones of 200 W at 180 °C, which each lose 0.1 W/K to a room at 22 °C."""
    ends = np.diag([1.0, 0, 0, 1])
    A = 0.5 * (np.eye(4, k=1) - 2 * np.eye(4) + np.eye(4, k=-1) + ends) - 0.1 * np.eye(4)
    names = {"actuator_names": ["H1", "H2", "H3", "H4"], "sensor_names": ["T1", "T2", "T3", "T4"]}
    labels = {"actuator_units": power, "sensor_units": unit} | (names if named else {})
    plant = Plant(A, np.eye(4)[:, order], np.eye(4), 100 * np.eye(4), lags=lags, **labels)
    room = {"load": 0.1 * 22, "initial": 22}
    return make_design(Problem(plant, Q=Q, limits=(0, 200), setpoint=180, period=1.0, **room))
