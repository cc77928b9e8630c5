"""Mosquitto, started on the broker's bundle as it stands."""

import shutil
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import paho.mqtt.client as paho
import pytest

from bandlq_plant_sim.harness.broker import find_mosquitto
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.support import sites
from tests.support.brokers import other_client
from tests.support.processes import read_until


@pytest.fixture
def document():
    sites.require("mosquitto")
    with loopback_addresses(1) as (address,):
        mqtt = {"broker": address.replace("tcp", "mqtts"), "prefix": "works/oven"}
        yield sites.site(transport="mqtt", mqtt=mqtt)


@contextmanager
def serving(out, document):
    command = [find_mosquitto(), "-c", "mosquitto.conf"]
    with subprocess.Popen(command, cwd=out / "broker", stderr=subprocess.PIPE, text=True) as broker:
        try:
            read_until(broker.stderr, " running")
            yield SimpleNamespace(port=int(document["mqtt"]["broker"].rpartition(":")[2]))
        finally:
            broker.kill()


def admitted(broker, authority, keys=None):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.tls_set(str(authority), *(str(keys / f"tls.{end}") for end in ("crt", "key") if keys))
    try:
        client.connect("127.0.0.1", broker.port)
    except OSError:
        return False
    while not client.is_connected() and client.loop() == paho.MQTT_ERR_SUCCESS:
        pass
    connected = client.is_connected()
    client.disconnect()
    return connected


@pytest.mark.system
def test_a_gateway_publishes_under_its_own_name_only_and_hears_only_what_is_for_it(
    slow, document, tmp_path
):
    out = sites.deployed(slow, tmp_path, document).folder
    with (
        serving(out, document) as broker,
        other_client(broker, "#", out / "south/keys") as (_, heard),
        other_client(broker, keys=out / "north/keys") as (north, _),
    ):
        for route in ("operator/south", "south/south", "north/operator", "north/south"):
            north.publish(f"works/oven/{route}", qos=1)
        assert heard.get().topic == "works/oven/north/south"  # a broker keeps a client's order


@pytest.mark.system
def test_only_a_current_certificate_gets_in(slow, document, tmp_path):
    out = sites.deployed(slow, tmp_path, document).folder
    old = shutil.copytree(out / "north/keys", tmp_path / "old")
    sites.deployed(slow, tmp_path, document, rotate=["north"])
    with serving(out, document) as broker:
        clients = out / "north/keys", out / "south/keys", old, None
        verdicts = [admitted(broker, old / "ca.crt", keys) for keys in clients]
    assert verdicts == [True, True, False, False]
