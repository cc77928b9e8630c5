"""One test for each of MQTT's traps, on real brokers. The other client is plain paho."""

import asyncio
import secrets
import select
import signal
import socket
import sys
from contextlib import ExitStack
from time import monotonic

import psutil
import pytest

from bandlq_controller.config.sections import Mqtt
from bandlq_controller.core.gateway import Outgoing
from bandlq_controller.transport import mqtt_session
from bandlq_controller.transport.mqtt import MqttTransport
from bandlq_deploy.security.keys import write_secret
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.support.brokers import other_client
from tests.support.fleets import eventually
from tests.support.gateways import from_east, small_config
from tests.support.processes import PATIENCE_S, started


@pytest.fixture
def prefix():
    return f"site/{secrets.token_hex(4)}"


@pytest.fixture
def join(broker, prefix):
    with ExitStack() as stack:

        def make(name):
            transport = MqttTransport(Mqtt(broker.url, prefix), small_config(name=name))
            stack.callback(transport.close)
            eventually(lambda: transport.maintain(monotonic()))
            return transport

        yield make


def received_until(transport, last):
    frames = []
    eventually(lambda: frames.extend(transport.received()) or last in frames)
    return frames


@pytest.mark.parametrize("broker", ["mosquitto"], indirect=True)  # amqtt raises a message's QoS
def test_a_frame_goes_to_its_documented_topic_with_qos_0_and_is_not_retained(broker, prefix, join):
    west = join("west")
    with other_client(broker, f"{prefix}/#") as (_, messages):
        west.send([Outgoing("east", b"first")])
        message = messages.get()
    assert (message.topic, message.payload, message.qos) == (f"{prefix}/west/east", b"first", 0)
    with other_client(broker, f"{prefix}/#") as (_, messages):
        west.send([Outgoing("east", b"second")])
        assert messages.get().payload == b"second"


def test_retained_misaddressed_and_malformed_messages_are_dropped(broker, prefix, join):
    with other_client(broker) as (client, _):
        for sender in ("east", "operator"):
            client.publish(f"{prefix}/{sender}/west", from_east(0, 99), 1, True).wait_for_publish()
        west = join("west")
        client.publish(f"{prefix}/east/west", from_east(1, 31))
        client.publish(f"{prefix}/east/west", from_east(1, 99, sender="north"))
        client.publish(f"{prefix}/east/west10", from_east(2, 99))
        client.publish(f"{prefix}/east/west", b"noise")
        client.publish(f"{prefix}/east/west", from_east(3, 31))
        assert received_until(west, from_east(3, 31)) == [from_east(1, 31), from_east(3, 31)]
    assert not west.requests
    counts = [west.counts[k] for k in ("retained_message", "wrong_topic", "malformed_frame")]
    assert counts == [2, 1, 1]


def test_two_of_one_name_do_not_evict_each_other(broker, prefix, join):
    twins = join("west"), join("west")
    with other_client(broker) as (client, _):
        client.publish(f"{prefix}/east/west", from_east(0, 31))
        for twin in twins:
            assert received_until(twin, from_east(0, 31)) == [from_east(0, 31)]


def test_it_connects_and_subscribes_again_when_the_broker_is_back(broker, prefix, join):
    west = join("west")
    broker.stop()
    eventually(lambda: west.maintain(monotonic()) or west.counts["broker_unreachable"])
    west.send([Outgoing("west", from_east(0, 99, sender="west"))])
    broker.start()
    eventually(lambda: west.maintain(monotonic()))
    west.send([Outgoing("west", fresh := from_east(1, 31, sender="west"))])
    assert received_until(west, fresh) == [fresh]
    assert [west.counts[k] for k in ("broker_lost", "broker_connections")] == [1, 2]


def test_a_stalled_broker_neither_blocks_the_sender_nor_loses_the_newest_frame(broker, join):
    west, process = join("west"), listener_of(broker)
    frames = [from_east(k, *[0] * 4000, sender="west") for k in range(700)]
    process.send_signal(signal.SIGSTOP)
    try:
        west.send([Outgoing("nobody", frame) for frame in frames] + [Outgoing("west", frames[-1])])
    finally:
        process.send_signal(signal.SIGCONT)
    assert west.counts["unsent_frame"] > 100
    assert received_until(west, frames[-1]) == frames[-1:]


def test_the_broker_listens_on_loopback_only_and_nagle_is_off(broker, join):
    join("west")
    listening = [c.laddr for c in listener_of(broker).net_connections() if c.status == "LISTEN"]
    assert listening == [("127.0.0.1", broker.port)]
    (ours,) = (c for c in psutil.Process().net_connections() if c.raddr == listening[0])
    with socket.fromfd(ours.fd, socket.AF_INET, socket.SOCK_STREAM) as connection:
        assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def listener_of(broker):
    children = psutil.Process().children(recursive=True)
    return next(p for p in children if any(c.laddr[1] == broker.port for c in p.net_connections()))


def test_the_pause_between_attempts_doubles_up_to_a_limit(monkeypatch):
    pauses, sleep = [], asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: pauses.append(seconds) or sleep(0))
    with loopback_addresses(1) as (nobody,):
        west = MqttTransport(Mqtt(nobody.replace("tcp", "mqtt")), small_config())
        eventually(lambda: west.maintain(monotonic()) or len(pauses) >= 9)
        west.close()
    for attempt, pause in enumerate(pauses):
        most = min(mqtt_session.FIRST_RETRY_S * 2**attempt, mqtt_session.LONGEST_RETRY_S)
        assert most / 2 <= pause <= most


def test_it_works_under_a_running_event_loop_as_in_a_notebook():
    async def cell(address):
        west = MqttTransport(Mqtt(address.replace("tcp", "mqtt")), small_config())
        eventually(lambda: west.maintain(monotonic()) or west.counts["broker_unreachable"])
        west.close()
        return await asyncio.sleep(0, "still running")

    with loopback_addresses(1) as (nobody,):
        assert asyncio.run(cell(nobody)) == "still running"


def test_it_connects_with_its_password_a_clean_session_and_no_last_will(tmp_path):
    write_secret(tmp_path / "password", b"secret\n")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"mqtt://127.0.0.1:{listener.getsockname()[1]}"
        settings = Mqtt(url, username="west", password_file="password")
        west = MqttTransport(settings, small_config(folder=tmp_path))
        eventually(lambda: west.maintain(0) or select.select([listener], [], [], 0)[0])
        with listener.accept()[0] as connection:
            eventually(lambda: west.maintain(0) or select.select([connection], [], [], 0)[0])
            packet = connection.recv(999)
        west.close()
    assert packet[2:12] == b"\0\4MQTT\4" + bytes([0b1100_0010]) + b"\0\5"
    assert packet.endswith(b"\0\4west\0\6secret")


def test_a_broker_dies_with_a_parent_that_is_killed(broker):
    code = f"from bandlq_plant_sim.harness.broker import Broker\nwith Broker({broker.kind!r}) as b:"
    code += " print(b.port, flush=True); input()"
    with started("-c", code, program=[sys.executable]) as parent:
        address = "127.0.0.1", int(parent.stdout.readline())
        socket.create_connection(address).close()
        children = parent.children(recursive=True)
        parent.kill()
    assert not psutil.wait_procs(children, PATIENCE_S)[1]
