"""Wrong keys, strangers, replays and garbage, against running gateways on loopback."""

import shutil
import ssl
import stat
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pytest
import zmq

import bandlq
from bandlq.fleet import open_fleet
from bandlq_controller.config.file import load_config
from bandlq_controller.config.sections import Mqtt
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Frame, Kind, encode
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_deploy.fleet.writer import secure_fleet, write_fleet
from bandlq_deploy.operator.change_frames import change_frames, orders_for
from bandlq_deploy.security.keys import write_secret
from tests.support.brokers import other_client, start_broker
from tests.support.fleets import TRANSPORTS, eventually, running_fleet
from tests.support.oracle import central_law
from tests.support.processes import PATIENCE_S
from tests.support.wiretap import Wiretap


def assert_untouched(rig, design):
    y, u = rig.step()
    np.testing.assert_allclose(u, central_law(design, y), rtol=0, atol=1e-9)


def await_counts(rig, **least):
    eventually(lambda: all(rig.status()["g0"]["counts"].get(k, 0) >= n for k, n in least.items()))


@contextmanager
def stranger(rig):
    """Gives a function that sends g0 bytes as the operator would, on an unsecured transport."""
    if rig.broker:
        with other_client(rig.broker) as (client, _):
            yield lambda data: client.publish("bandlq/operator/g0", data, 1).wait_for_publish()
    else:
        with zmq.Context() as context, context.socket(zmq.XSUB) as socket:
            socket.linger = 0
            socket.connect(rig.configs["g0"].listen)
            yield socket.send


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.system
def test_a_strangers_set_point_a_replay_and_garbage_are_counted_and_move_nothing(
    first, transport, tmp_path
):
    with running_fleet(first, tmp_path, transport, gateways=2) as rig, stranger(rig) as send:
        rig.fleet.setpoint(2, PATIENCE_S)
        hot = (tmp_path / "g0/state/change.bin").read_bytes()
        design = rig.fleet.setpoint(0.5, PATIENCE_S).design
        orders = orders_for(rig.fleet.file, first, first.id, "false", 9)
        neighbours_key = bytes.fromhex((tmp_path / "g1/keys/order.key").read_text())
        for key in (bytes(32), neighbours_key):
            send(change_frames(orders, dict.fromkeys(orders, key))["g0"])
        for data in (hot, b"garbage", hot[:-9]):
            send(data)
        await_counts(rig, unauthorised_order=2, replayed_order=1, malformed_frame=2)
        if rig.broker:  # kept by the broker, for a gateway that has lost its memory
            with other_client(rig.broker) as (client, _):
                client.publish("bandlq/operator/g0", hot, 1, retain=True).wait_for_publish()
            rig.kill("g0")
            shutil.rmtree(tmp_path / "g0/state")
            rig.start("g0")
            rig.await_all()
            await_counts(rig, retained_message=1)
            rig.await_revision(2)
            assert (tmp_path / "g0.log").read_text().count("took revision 1") == 1
        assert_untouched(rig, design)


def test_curve_shuts_out_every_key_but_the_listed_ones(first, tmp_path):
    with running_fleet(first, tmp_path / "fleet", gateways=2, secure=True) as rig:
        member = rig.fleet.file.gateways[0]
        with zmq.Context() as context:
            for count, server_key in enumerate((member.key.encode(), zmq.curve_keypair()[0], None)):
                before = rig.status()["g0"]["counts"].get("refused_connection", 0) if count else 0
                with context.socket(zmq.SUB) as spy:
                    if server_key:
                        spy.curve_publickey, spy.curve_secretkey = zmq.curve_keypair()
                        spy.curve_serverkey = server_key
                    spy.subscribe(b"")
                    spy.connect(member.address)
                    await_counts(rig, refused_connection=before + 1)
                    assert_untouched(rig, first)
                    assert not spy.poll(0)

        with Wiretap(member.address) as tap:
            members = (replace(member, address=tap.address), rig.fleet.file.gateways[1])
            tapped = type(rig.fleet)(replace(rig.fleet.file, gateways=members))
            assert tapped.status(PATIENCE_S)["gateways"]["g0"]["design"] == first.id
        assert len(tap.streams[0]) > 500
        assert first.id.encode() not in tap.streams[0]

        # The key for the transport is not the key for orders.
        copy = shutil.copytree(rig.folder, tmp_path / "copy")
        write_secret(copy / "operator/operator.key", 64 * b"0")
        eventually(lambda: "operator's key" in refusal_of(open_fleet(copy)))
        assert_untouched(rig, first)


def refusal_of(fleet):
    with pytest.raises(bandlq.RunError, match="Nothing was changed") as refusal:
        fleet.setpoint(2, timeout_s=0.3)
    return str(refusal.value)


def write(design, folder, mqtt=None, host="127.0.0.1", secure=False, **keys):
    addresses = [f"tcp://{host}:{port}" for port in (1, 2)]
    split = bandlq.partition(design.K, 2)
    configs = gateway_configs(design, split, addresses, "tcp://127.0.0.1:3", 0.05, mqtt=mqtt)
    return write_fleet(design, [replace(config, **keys) for config in configs], folder, secure)


def is_admitted(broker, ca, keys=None):
    """Whether the broker answers an MQTT CONNECT, written out by hand, with success."""
    context = ssl.create_default_context(cafile=ca)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    if keys:
        context.load_cert_chain(keys / "tls.crt", keys / "tls.key")
    plain = ssl.create_connection(("127.0.0.1", broker.port), PATIENCE_S)
    with context.wrap_socket(plain, server_hostname="127.0.0.1") as tls, suppress(OSError):
        tls.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01x")
        return tls.recv(4) == b"\x20\x02\x00\x00"
    return False


@pytest.mark.parametrize("kind", TRANSPORTS[1:])
def test_the_broker_admits_the_fleets_certificates_only(first, kind, tmp_path):
    for name in ("ours", "theirs"):
        write(first, tmp_path / name, Mqtt("mqtts://127.0.0.1"), secure=True)
    ours, ca = tmp_path / "ours", tmp_path / "ours/broker/ca.crt"
    with start_broker(kind, tmp_path, tls=ours / "broker") as broker:
        assert is_admitted(broker, ca, ours / "g0/keys")
        assert not is_admitted(broker, ca)
        assert not is_admitted(broker, ca, tmp_path / "theirs/g0/keys")
        theirs = open_fleet(tmp_path / "theirs")
        theirs.file = replace(theirs.file, mqtt=replace(theirs.file.mqtt, broker=broker.url))
        eventually(lambda: "certificate verify failed" in refusal_of(theirs))


@pytest.mark.system
def test_on_mosquitto_a_gateway_has_its_own_topics_and_a_rotated_key_is_revoked(first, tmp_path):
    write(first, tmp_path, Mqtt("mqtts://127.0.0.1"), secure=True)
    stolen = shutil.copytree(tmp_path / "g1/keys", tmp_path / "stolen")
    kept = (tmp_path / "g0/keys/order.key").read_bytes()
    secure_fleet(open_fleet(tmp_path).file, rotate=["g1"])
    assert (tmp_path / "g0/keys/order.key").read_bytes() == kept
    assert (tmp_path / "g1/keys/order.key").read_bytes() != (stolen / "order.key").read_bytes()
    with (
        start_broker("mosquitto", tmp_path, tls=tmp_path / "broker") as broker,
        other_client(broker, "bandlq/#", tmp_path / "g0/keys") as (_, to_g0),
        other_client(broker, keys=tmp_path / "g1/keys") as (g1, _),
    ):
        assert not is_admitted(broker, stolen / "ca.crt", stolen)
        for topic in ("bandlq/operator/g0", "bandlq/g1/operator", "bandlq/g1/g0"):
            g1.publish(topic, encode(Frame(Kind.HELLO, "", "g1", 0)))
        assert to_g0.get().topic == "bandlq/g1/g0"


@pytest.mark.parametrize("mqtt", [None, Mqtt("mqtts://broker.example")])
def test_each_secret_is_in_one_folder_and_closed_to_other_users(first, mqtt, tmp_path):
    write(first, tmp_path, mqtt, secure=True)
    secrets = {path: path.read_bytes() for path in tmp_path.rglob("*.key")}
    assert {stat.S_IMODE(path.stat().st_mode) for path in secrets} == {0o600}
    assert len(set(secrets.values())) == len(secrets) == (8 if mqtt else 6)
    paths = write(first, tmp_path, mqtt, secure=True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.key")} == secrets
    assert load_config(paths["g0"]).revision == 1


@pytest.mark.parametrize(
    ("options", "refused"),
    [
        ({}, True),
        ({"secure": True}, False),
        ({"allow_insecure": True}, False),
        ({"mqtt": Mqtt("mqtt://192.0.2.1")}, True),
        ({"mqtt": Mqtt("mqtt://192.0.2.1", username="g0", password_file="p")}, True),
        ({"mqtt": Mqtt("mqtts://192.0.2.1")}, True),
        ({"mqtt": Mqtt("mqtts://192.0.2.1"), "secure": True}, False),
        ({"mqtt": Mqtt("mqtt://192.0.2.1"), "allow_insecure": True}, False),
    ],
)
def test_beyond_loopback_takes_security_or_the_opt_out(first, options, refused, tmp_path):
    """Files are only read here. Nothing connects."""
    path = write(first, tmp_path, host="192.0.2.1", **options)["g0"]
    for check in (lambda: load_config(path), open_fleet(tmp_path).file.check_addresses):
        if refused:
            with pytest.raises(ConfigError, match=r"beyond loopback.*allow_insecure = true"):
                check()
        else:
            check()
