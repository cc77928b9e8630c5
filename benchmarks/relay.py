"""The floor for benchmarks.latency: a gateway's hops and payloads, with no work between them.

Usage: python -m benchmarks.relay CONFIG. It decodes nothing, and sends the same bytes each time.
On MQTT it uses paho's socket directly, with no event loop.
"""

import socket
import sys
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import zmq

from bandlq_controller.config.addresses import split_broker
from bandlq_controller.config.file import load_config
from bandlq_controller.frames import Frame, Kind, encode
from bandlq_controller.system.shutdown import stop_when_stdin_closes


def over_zmq(context, config, peer, samples):
    """Gives what to poll, and functions that send the samples and that count the neighbour's."""
    out, inbox = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    out.bind(config.listen)
    inbox.subscribe(b"")
    inbox.connect(peer.address)
    out.recv()
    message = peer.name.encode() + b"\0" + samples
    return inbox, lambda: out.send(message), lambda: bool(inbox.recv())


def over_mqtt(config, peer, samples):
    client, arrived, subscribed = paho.Client(paho.CallbackAPIVersion.VERSION2), [], []
    client.on_message = lambda *_: arrived.append(1)
    client.on_subscribe = lambda *_: subscribed.append(1)
    client.connect(*split_broker(config.mqtt.broker)[:2], keepalive=3600)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(f"{config.mqtt.prefix}/+/{config.name}")
    while not subscribed:
        client.loop_read()
    topic = f"{config.mqtt.prefix}/{config.name}/{peer.name}"

    def receive():
        client.loop_read()
        return arrived.pop() if arrived else 0

    return client.socket().fileno(), lambda: client.publish(topic, samples), receive


def main(path: str) -> None:
    stop_when_stdin_closes()
    config, context = load_config(Path(path)), zmq.Context()
    (peer,) = config.peers

    def frame(kind, size):
        return encode(Frame(kind, config.design, config.name, 2**62, 1000, np.ones(size)))

    samples = frame(Kind.SAMPLES, peer.values_sent)
    command = frame(Kind.COMMAND, config.law.actuators.size)
    inbox, send, receive = (
        over_mqtt(config, peer, samples)
        if config.mqtt
        else over_zmq(context, config, peer, samples)
    )
    plant, poller = context.socket(zmq.DEALER), zmq.Poller()
    plant.connect(config.driver.address)
    plant.send(frame(Kind.WIRING, 0))
    poller.register(plant, zmq.POLLIN)
    poller.register(inbox, zmq.POLLIN)
    messages = 0
    while True:
        for source, _ in poller.poll():
            if source is plant:
                plant.recv()
                send()
                messages += 1
            else:
                messages += receive()
        if messages == 2:
            plant.send(command)
            messages = 0


if __name__ == "__main__":
    main(*sys.argv[1:])
