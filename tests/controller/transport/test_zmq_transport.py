"""One test for each of ZeroMQ's traps, on real sockets."""

from time import monotonic

import pytest
import zmq

from bandlq_controller.core.gateway import Outgoing
from bandlq_controller.errors import ConfigError
from bandlq_controller.transport import zmq_sockets
from bandlq_controller.transport.zmq import ZmqTransport
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.support.fleets import eventually
from tests.support.gateways import peer, small_config
from tests.support.processes import PATIENCE_S
from tests.support.wiretap import Wiretap

PATIENCE_MS = 1000 * PATIENCE_S


@pytest.fixture
def transport():
    """Makes transports that subscribe at `source`, or to nothing that exists."""
    made, context = [], zmq.Context()
    with loopback_addresses(5) as addresses:
        nowhere = addresses.pop()

        def make(name, source=nowhere, listen=None):
            peers = (peer("source", receives=[8], address=source),)
            config = small_config(name=name, listen=listen or addresses.pop(), peers=peers)
            made.append(ZmqTransport(context, config))
            return made[-1], config.listen

        yield make
    context.destroy()


def next_joins(transport, count=1):
    names = []
    while len(names) < count:
        assert transport.joins.poll(PATIENCE_MS)
        names += transport.joined()
    return sorted(names)


def received_until(transport, last):
    frames = []
    while last not in frames:
        assert transport.inbox.poll(PATIENCE_MS)
        frames += transport.received()
    return frames


def test_nothing_is_lost_after_the_join_and_names_do_not_match_by_prefix(transport):
    hub, address = transport("hub")
    hub.send([Outgoing("g1", b"too early")])
    (g1, _), (g10, _) = transport("g1", address), transport("g10", address)
    assert next_joins(hub, 2) == ["g1", "g10"]
    hub.send([Outgoing("g10", b"ten"), Outgoing("g1", b"one")])
    assert received_until(g1, b"one") == [b"one"]
    assert received_until(g10, b"ten") == [b"ten"]


def test_a_stalled_neighbour_neither_blocks_the_sender_nor_grows_a_queue(transport):
    hub, address = transport("hub")
    slow, _ = transport("slow", address)
    next_joins(hub)
    for _ in range(3000):
        hub.send([Outgoing("slow", bytes(100_000))])
    frames = []
    while b"last" not in frames:
        hub.send([Outgoing("slow", b"last")])
        assert slow.inbox.poll(PATIENCE_MS)
        frames += slow.received()
    assert frames.index(b"last") < 1000  # two queues of 64, and the kernel's buffers


def test_an_oversized_frame_drops_the_link_unread_and_the_link_is_made_again(transport):
    hub, address = transport("hub")
    g1, _ = transport("g1", address)
    next_joins(hub)
    hub.send([Outgoing("g1", bytes(zmq_sockets.MAX_FRAME_BYTES))])
    eventually(lambda: g1.received() or g1.maintain(monotonic()) or g1.counts["broken_link"])
    assert next_joins(hub) == ["g1"]
    hub.send([Outgoing("g1", b"again")])
    assert received_until(g1, b"again") == [b"again"]
    assert g1.counts == {"broken_link": 1}


def test_a_link_that_falls_silent_is_made_again(transport, monkeypatch):
    hub, address = transport("hub")
    monkeypatch.setattr(zmq_sockets, "HEARTBEAT_MS", 100)
    with Wiretap(address) as tap:
        g1, _ = transport("g1", tap.address)
        next_joins(hub)
        tap.silence()
        poller = zmq.Poller()
        for socket in (hub.joins, g1.inbox):  # a SUB renews its subscription only while polled
            poller.register(socket, zmq.POLLIN)
        while "g1" not in list(hub.joined()):
            assert poller.poll(PATIENCE_MS)
        hub.send([Outgoing("g1", b"again")])
        assert received_until(g1, b"again") == [b"again"]


def test_a_port_in_use_is_a_configuration_error(transport):
    _, address = transport("first")
    with pytest.raises(ConfigError, match=r"Cannot listen on .*in use"):
        transport("second", listen=address)
