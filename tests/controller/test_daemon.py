"""The daemon as a process, against a simulator and a neighbour that the test plays."""

import json
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from bandlq_controller.config.gateway import DriverConfig
from bandlq_controller.frames import Frame, Kind, decode, encode
from bandlq_deploy.fleet.writer import write_config
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.support.gateways import from_east, peer, small_config
from tests.support.processes import PATIENCE_S, read_until, started

CONTROLLER = [sys.executable, "-m", "bandlq_controller"]


@pytest.fixture
def bench(tmp_path):
    context = zmq.Context()
    context.rcvtimeo, context.linger = 1000 * PATIENCE_S, 0
    plant, east = context.socket(zmq.ROUTER), context.socket(zmq.XPUB)
    with loopback_addresses(3) as (own, plant_address, east_address):
        config = small_config(
            listen=own,
            driver=DriverConfig("simulator", plant_address),
            peers=(peer("east", sends=[5], receives=[8], address=east_address),),
        )
        east.bind(east_address)
        yield SimpleNamespace(
            path=write_config(config, tmp_path),
            plant=plant,
            east=east,
            address=plant_address,
            listen=own,
        )
    context.destroy()


def shake_hands(bench):
    """Gives a function that sends the daemon a frame from the simulator."""
    bench.plant.bind(bench.address)
    assert bench.east.recv() == b"\1west\0"
    assert not bench.plant.poll(0)  # not ready before its neighbour is
    bench.east.send(b"west\0" + from_east(0, kind=Kind.HELLO))
    route, data = bench.plant.recv_multipart()
    assert decode(data).details["sensors"] == np.array([3, 5], "<u4").tobytes()

    def send(kind, values=(), **details):
        frame = Frame(kind, "d1", "simulator", 1, 0, np.array(values, float), details)
        bench.plant.send_multipart([route, encode(frame)])

    return send


def next_frame(bench):
    frame = decode(bench.plant.recv_multipart()[1])
    return frame.kind, list(frame.values)


def test_it_answers_a_reading_and_stops_with_the_simulation(bench):
    with started("node", bench.path, "--json") as daemon:
        send = shake_hands(bench)
        send(Kind.READING, [10.5, 19])
        bench.east.send(b"west\0" + from_east(0, 32))
        assert next_frame(bench) == (Kind.COMMAND, [-2, 7])
        send(Kind.END)
        assert '"commands": 1' in daemon.communicate(timeout=PATIENCE_S)[0]
        assert daemon.returncode == 0


def test_against_the_clock_it_does_not_wait_for_a_silent_neighbour(bench):
    with started(bench.path, program=CONTROLLER):
        shake_hands(bench)(Kind.READING, [10.5, 19], period_s=0.01)
        assert next_frame(bench) == (Kind.COMMAND, [0, 7])


@pytest.mark.parametrize(
    ("cause", "status"), [("SIGTERM", 0), ("SIGINT", 0), ("stdin", 0), ("bad frame", 1)]
)
def test_however_it_stops_it_applies_the_safe_output(bench, cause, status):
    with started(bench.path, "--stop-with-stdin", program=CONTROLLER) as daemon:
        send = shake_hands(bench)
        if cause == "stdin":
            daemon.stdin.close()
        elif cause == "bad frame":
            send(Kind.READING, [1, 2, 3])
        else:
            daemon.send_signal(getattr(signal, cause))
        assert next_frame(bench) == (Kind.LEAVE, [0, 2])
        assert daemon.wait(PATIENCE_S) == status
        assert "Traceback" not in daemon.stderr.read()


def test_it_tells_systemd_and_leaves_a_report_and_its_configured_safe_output(bench, monkeypatch):
    monkeypatch.chdir(bench.path.parent)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setenv("WATCHDOG_USEC", "100000")
    text = bench.path.read_text().replace("[safety]", "[safety]\nsafe_output = [-1, 4]")
    bench.path.write_text(text)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        systemd.settimeout(PATIENCE_S)
        with started(bench.path, "--report", "last.json", program=CONTROLLER) as daemon:
            said = (word for word in iter(lambda: systemd.recv(999), None) if b"STATUS" not in word)
            assert [next(said) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            shake_hands(bench)(Kind.READING, [np.nan, 19], period_s=0.01)
            assert next_frame(bench) == (Kind.COMMAND, [-1, 7])
            daemon.terminate()
            assert next_frame(bench) == (Kind.LEAVE, [-1, 4])
            assert daemon.wait(PATIENCE_S) == 0
    report = json.loads(bench.path.with_name("last.json").read_text())
    assert (report["mode"], report["safe"], report["missing_sensors"]) == ("safe", [0], [3, 8])
    assert report["latency_us"]["max"] >= 5000  # half a period, waiting for east


def test_an_observer_that_floods_it_and_reads_nothing_does_not_stall_it(bench):
    with started(bench.path, program=CONTROLLER), bench.plant.context.socket(zmq.XSUB) as observer:
        send, observer.rcvhwm = shake_hands(bench), 1
        observer.send(b"\1operator\0")
        observer.connect(bench.listen)
        for number in range(20_000):
            observer.send(encode(Frame(Kind.QUERY, "", "operator", 0, number)))
        assert observer.poll(1000 * PATIENCE_S)
        send(Kind.READING, [10.5, 19], period_s=0.01)
        assert next_frame(bench) == (Kind.COMMAND, [0, 7])


def test_unsent_frames_do_not_keep_it_from_exiting(bench):
    with started("node", bench.path) as daemon:
        read_until(daemon.stderr, "listening")
        daemon.terminate()
        assert daemon.wait(PATIENCE_S) == 0


def test_bandlq_node_loads_none_of_the_design_libraries():
    code = "import sys, bandlq.cli, bandlq_controller.daemon; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "zmq" in loaded
    assert not loaded & {"scipy", "numba", "matplotlib"}
