"""The generated MQTT program, with this test as its simulator and its neighbours."""

import signal
import socket
from contextlib import contextmanager
from dataclasses import replace
from queue import SimpleQueue
from time import monotonic

import msgpack
import numpy as np
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

import bandlq
from bandlq.codegen.gateways import configs_of
from bandlq_controller.core.gateway import Gateway, Reading
from bandlq_controller.frames import Frame, Kind, decode, encode
from tests.support.external import gateway_program
from tests.support.processes import PATIENCE_S, read_until, started

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def built(small_design, tmp_path_factory):
    """The configuration and program of a gateway that needs three neighbours, and sends to one."""
    folder = tmp_path_factory.mktemp("code")
    safety = folder / "safety.toml"
    safety.write_text("[safety]\nsafe_output = 0.25\nhold_periods = 3\ntrip_high = 5")
    code = bandlq.generate_code(small_design, folder / "c", gateways=4, safety=safety)
    configs, _ = configs_of(small_design, 4, None, safety)
    config = max(configs, key=lambda each: sum(bool(p.values_received) for p in each.peers))
    return config, gateway_program(code.folders[config.name])


class Others:
    """They share one connection, so the gateway gets their frames in the order of sending."""

    def __init__(self, config, client):
        self.config, self.client, self.heard = config, client, SimpleQueue()
        client.on_message = lambda _c, _d, m: self.heard.put((m.topic, decode(m.payload)))

    def frame(self, kind, sender, step=0, values=(), boot=1, **details):
        values = np.array(values, float)
        return Frame(kind, self.config.design, sender, boot, step, values, details)

    def publish(self, sender, data, retain=False):
        return self.client.publish(f"p/{sender}/{self.config.name}", data, int(retain), retain)

    def send(self, *arguments, **details):
        frame = self.frame(*arguments, **details)
        self.publish(frame.sender, encode(frame))

    def next(self, kind, receiver="simulator"):
        give_up = monotonic() + PATIENCE_S
        while True:
            topic, frame = self.heard.get(timeout=give_up - monotonic())
            if frame.kind is kind and topic.endswith(f"/{receiver}"):
                return frame

    def command(self, step, y):
        """The neighbours are said to be away, so it commands at once with what it has."""
        away = "\0".join(peer.name for peer in self.config.peers).encode()
        self.send(Kind.READING, "simulator", step, y, away=away)
        return self.next(Kind.COMMAND)


@contextmanager
def joined(built, broker):
    config, program = built
    client, subscribed = Client(CallbackAPIVersion.VERSION2), SimpleQueue()
    others, client.on_subscribe = Others(config, client), lambda *_: subscribed.put(None)
    client.connect("127.0.0.1", broker.port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(f"p/{config.name}/+")
    client.loop_start()
    try:
        subscribed.get(timeout=PATIENCE_S)
        end = encode(others.frame(Kind.END, "simulator"))
        others.publish("simulator", end, retain=True).wait_for_publish(PATIENCE_S)  # to be ignored
        with started("127.0.0.1", broker.port, "p", program=[program]) as process:
            for peer in config.peers:
                assert others.next(Kind.HELLO, peer.name).details == {"ask": True}
                others.send(Kind.HELLO, peer.name)
            wiring = others.next(Kind.WIRING).details
            assert np.frombuffer(wiring["sensors"], "<u4").tolist() == config.sensors.tolist()
            yield others, process
    finally:
        client.disconnect()
        client.loop_stop()


def spoiled(frame):
    """Frames that no gateway may take. Each would stop it."""
    frame = replace(frame, details={"switch": 2**40, "stopped": True})
    data, fields = encode(frame), msgpack.unpackb(encode(frame))
    yield from (data[:size] for size in range(len(data)))
    yield data + b"\0"
    yield data[:-1] + b"\xc6\xff\xff\xff\xff"
    yield data[:-1] + b"\x91" * 100_000
    yield encode(replace(frame, sender="stranger"))
    yield encode(replace(frame, values=np.zeros(frame.values.size + 1)))
    for place, wrong in (
        *((0, 2), (1, 11), (1, 3), (2, 5), (4, "boot"), (5, -1), (5, 2**63), (6, b"odd")),
        *((7, fields[7] | {"x": x}) for x in ("x" * 1025, [0] * 17, msgpack.ExtType(1, b"x"))),
    ):
        yield msgpack.packb([*fields[:place], wrong, *fields[place + 1 :]])


def test_it_treats_late_early_old_and_broken_frames_as_the_core_does(built, mosquitto):
    config, random = built[0], np.random.default_rng(1)
    core, names = Gateway(config, 7), tuple(peer.name for peer in config.peers)
    step, modes = 0, set()
    with joined(built, mosquitto) as (others, process):
        for name in names:
            core.receive(encode(others.frame(Kind.HELLO, name)))
        for turn in range(400):
            step += random.choice([1, 2, 12], p=[0.94, 0.04, 0.02]).item()
            for peer in (peer for peer in config.peers if random.random() < 0.6):
                values = random.uniform(0.9, 1.1, peer.values_received)
                details = {"later": [{"x": [None, -3, 1.5]}, b"", -(2**40)]}
                if random.random() < 0.05:
                    details["tripped"] = np.array([*range(99, 199), peer.receives[0]], "<u4").data
                if random.random() < 0.05:
                    details |= {"switch": 2**41, "stopped": True}
                if random.random() < 0.1:
                    values[0], beyond = np.nan, np.zeros((2, values.size))
                    beyond[:, 0] = 1, 1.2
                    details["beyond"] = beyond.tobytes()
                sent = max(step + random.choice([0, 0, 0, 1, -1, -2, -6]).item(), 0)
                boot = 1 + ((turn >= 200) != (random.random() < 0.05))
                frame = others.frame(Kind.SAMPLES, peer.name, sent, values, boot, **details)
                broken = spoiled(replace(frame, step=step + 5)) if turn % 100 < 2 else ()
                for data in (encode(frame), *broken):
                    others.publish(peer.name, data)
                    core.receive(data)
            y = random.uniform(0.9, 1.1, config.sensors.size)
            core.sample(Reading(step, y, None, away=names), 0.0)
            expected, command = core.tick(0.0), others.command(step, y)
            np.testing.assert_allclose(command.values, expected.values, rtol=0, atol=1e-7)
            assert (command.step, command.details["mode"]) == (step, expected.mode)
            modes.add(expected.mode)
        assert len(modes) == 3
        assert core.counts["old_frame"]
        assert core.counts["malformed_frame"]

        for _ in range(300):  # of which some are valid, so only the sanitizers judge
            data = bytearray(encode(frame))
            data[random.integers(len(data))] = random.integers(256)
            others.publish(frame.sender, data)
        others.send(Kind.END, "simulator", error="That will do.")
        assert process.wait(PATIENCE_S) == 1
        assert process.stderr.read().endswith("the simulator says: That will do.\n")


def test_it_waits_for_its_neighbours_greets_them_and_leaves_the_safe_output(built, mosquitto):
    config = built[0]
    y = np.linspace(0.9, 1.1, config.sensors.size)
    second, third, first = sorted(config.peers, key=lambda peer: peer.values_sent)
    with joined(built, mosquitto) as (others, process):
        others.send(Kind.READING, "simulator", 0, y)
        samples = others.next(Kind.SAMPLES, first.name)
        for peer in (first, third):
            others.send(Kind.SAMPLES, peer.name, 0, np.ones(peer.values_received))
        forged = others.frame(Kind.SAMPLES, second.name, 0, np.full(second.values_received, np.nan))
        others.publish(first.name, encode(forged))
        others.send(Kind.HELLO, first.name, ask=True)
        assert encode(others.next(Kind.SAMPLES, first.name)) == encode(samples)
        others.send(Kind.SAMPLES, second.name, 0, np.ones(second.values_received))
        assert others.next(Kind.COMMAND).details == {"mode": 0}

        began = monotonic()
        others.send(Kind.READING, "simulator", 1, y, period_s=0.4)
        assert others.next(Kind.COMMAND).step == 1
        assert monotonic() - began >= 0.2

        others.send(Kind.READING, "simulator", 2, y + 9, period_s=0.01)
        while "tripped" not in (told := others.next(Kind.HELLO, second.name).details):
            pass  # a link without values tells of a trip in a hello
        assert np.frombuffer(told["tripped"], "<u4").tolist() == config.sensors.tolist()

        process.send_signal(signal.SIGTERM)
        assert others.next(Kind.LEAVE).values.tolist() == [0.25] * config.law.actuators.size
        assert process.wait(PATIENCE_S) == 0


def test_it_waits_for_a_broker_and_comes_back_with_it(built, mosquitto):
    mosquitto.stop()
    with started("127.0.0.1", mosquitto.port, program=[built[1]]) as process:
        read_until(process.stderr, "waiting for a broker")
        for _ in range(2):
            mosquitto.start()
            read_until(process.stderr, "subscribed to bandlq/+/")
            mosquitto.stop()
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 0
