"""Brokers on free loopback ports, and a client that shares no code with the gateway's."""

from contextlib import contextmanager
from queue import SimpleQueue
from types import SimpleNamespace

import paho.mqtt.client as paho
import pytest

from bandlq_plant_sim.harness.broker import Broker, find_mosquitto
from tests.support.processes import PATIENCE_S


def start_broker(kind, folder, **options):
    """A context manager. It skips the test where Mosquitto is wanted and missing."""
    if kind == "mosquitto" and not find_mosquitto():
        pytest.skip("Mosquitto is not installed (apt-get install mosquitto)")
    return Broker(kind, log=folder / f"{kind}.log", **options)


@contextmanager
def other_client(broker, topics="nothing", keys=None):
    """Gives the client and its messages, once it has subscribed. `keys` holds its TLS files."""
    client, events = paho.Client(paho.CallbackAPIVersion.VERSION2), SimpleQueue()
    client.on_connect = lambda *_: client.subscribe(topics, qos=1)
    client.on_subscribe = lambda *_: events.put(None)
    client.on_message = lambda _client, _data, message: events.put(message)
    if keys:
        client.tls_set(*(str(keys / name) for name in ("ca.crt", "tls.crt", "tls.key")))
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        assert events.get(timeout=PATIENCE_S) is None
        yield client, SimpleNamespace(get=lambda: events.get(timeout=PATIENCE_S))
    finally:
        client.disconnect()
        client.loop_stop()
