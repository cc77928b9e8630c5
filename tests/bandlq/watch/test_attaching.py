"""What the page is sent, from real gateways."""

import base64
import shutil
import signal
import socket
from contextlib import ExitStack

import numpy as np
import pytest
from typer.testing import CliRunner

from bandlq.cli import app
from bandlq.fleet.fleet import with_setpoint
from bandlq.watch import open_watch
from bandlq.watch.finder import Finder
from bandlq_controller.frames import Kind, decode
from bandlq_deploy.fleet.writer import secure_fleet
from bandlq_deploy.operator import listener
from tests.support.brokers import other_client
from tests.support.fleets import running_fleet
from tests.support.processes import PATIENCE_S
from tests.support.watching import fetch, playing, state_when, written_fleet


def array(state, name):
    return np.frombuffer(base64.b64decode(state["arrays"][name]), "<f4")


def is_well(state):
    return state["level"] == "ok"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(listener, "SILENT_S", 0.5)
    monkeypatch.setattr(listener, "_REDIAL_S", 1.0)


@pytest.mark.usefixtures("impatient")
@pytest.mark.system
def test_over_tls_it_only_asks_and_outlives_the_broker(small_design, tmp_path):
    y = 0.97 * small_design.y_ss
    with (
        running_fleet(small_design, tmp_path, "mosquitto", gateways=2, secure=True) as rig,
        open_watch(tmp_path, port=0) as page,
    ):
        with other_client(rig.broker, "bandlq/operator/g0", tmp_path / "g0/keys") as (_, messages):
            assert {decode(messages.get().payload).kind for _ in range(3)} == {Kind.QUERY}
        state_when(page.url, lambda state: "first readings" in state["headline"])
        with playing(rig, y) as played:
            state = state_when(page.url, is_well)
        assert state["transport"] == "MQTT over TLS"
        assert state["tracking"]["error"] == pytest.approx(0.03)
        wired = np.concatenate([config.sensors for config in rig.configs.values()])
        assert array(state, "y")[wired] == pytest.approx(y[wired])
        assert array(state, "u") == pytest.approx(played.u)
        assert [row["links"] for row in state["gateways"]] == [{"g1": "up"}, {"g0": "up"}]
        rig.broker.stop()
        state = state_when(page.url, lambda state: state["headline"] == "No gateway answers")
        assert not state["live"]
        assert state["gateways"][0]["reason"].startswith("No broker at mqtts://127.0.0.1")
        rig.broker.start()
        state = state_when(page.url, lambda state: state["headline"] == "No gateway gets readings")
        assert not state["live"]


@pytest.mark.usefixtures("impatient")
@pytest.mark.system
def test_it_follows_a_set_point_a_frozen_gateway_and_new_keys(small_design, tmp_path):
    folder, moved = tmp_path / "fleet", with_setpoint(small_design, 0.5)
    with (
        running_fleet(small_design, folder, gateways=1, secure=True) as rig,
        open_watch(folder, port=0) as page,
    ):
        shutil.copytree(folder, tmp_path / "copy")
        wired = rig.configs["g0"].sensors
        with playing(rig, small_design.y_ss, pause_s=0.001):
            rig.fleet.setpoint(0.5, PATIENCE_S, confirm=lambda _: True)
            state = state_when(page.url, lambda s: s["live"] and s["gateways"][0]["revision"] == 1)
            assert array(state, "target")[wired] == pytest.approx(moved.y_ss[wired])
            # This plant never moves.
            state = state_when(page.url, lambda s: "should have settled" in str(s["troubles"]))
            assert state["level"] == "warning"
            with open_watch(tmp_path / "copy", port=0) as outdated:
                state = state_when(outdated.url, lambda s: "another revision" in str(s["troubles"]))
                assert array(state, "target")[wired] == pytest.approx(moved.y_ss[wired])

        rig.processes["g0"].send_signal(signal.SIGSTOP)  # its connection stays open
        state_when(page.url, lambda state: state["headline"] == "No gateway answers")
        rig.processes["g0"].send_signal(signal.SIGCONT)
        shutil.rmtree(folder / "g0/state")  # it is sealed with the old key
        secure_fleet(rig.fleet.file, rotate=["g0"])
        state_when(page.url, lambda s: s["fleet"] != state["fleet"] and s["level"] == "lost")
        rig.kill("g0")
        rig.start("g0")
        rig.await_all()
        with playing(rig, small_design.y_ss):
            state_when(page.url, lambda state: state["live"])


def test_an_answer_under_another_key_is_not_believed(small_design, tmp_path, impatient):
    with running_fleet(small_design, tmp_path, gateways=1) as rig, playing(rig, small_design.y_ss):
        (tmp_path / "operator/operator.key").write_text("ab" * 32)
        with open_watch(tmp_path, port=0) as page:
            state = state_when(page.url, lambda state: "does not share" in str(state["gateways"]))
    assert not state["live"]
    assert np.isnan(array(state, "y")).all()


def test_observers_that_never_read_stall_nothing(small_design, tmp_path):
    with (
        running_fleet(small_design, tmp_path, gateways=1) as rig,
        playing(rig, small_design.y_ss, pause_s=0.001) as played,
        open_watch(tmp_path, port=0) as page,
        ExitStack() as stack,
    ):
        state_when(page.url, lambda state: state["scene"])
        for request in (b"", b"GET /sta", b"GET /scene HTTP/1.1\r\nHost: localhost\r\n\r\n" * 500):
            address = "127.0.0.1", int(page.url[17:-1])
            stack.enter_context(socket.create_connection(address)).sendall(request)
        deaf = listener.Listener(rig.fleet.file, 0.1)  # an operator that asks, and never listens
        stack.callback(deaf.close)
        start = played.steps
        state_when(page.url, lambda state: deaf.ask() and state["step"] > start + 200)
        assert state_when(page.url, lambda state: state["live"])["gateways"][0]["mode"] == "normal"


def test_the_server_is_read_only_and_knows_its_own_name(small_design, tmp_path):
    with open_watch(written_fleet(small_design, tmp_path), port=0) as page:
        assert page.url.startswith("http://127.0.0.1:")
        served = fetch(page.url, "/", Host="localhost:9000")  # as through a tunnel
        assert served.status == 200
        assert "default-src 'self'" in served.headers["Content-Security-Policy"]
        assert fetch(page.url, "/state", Host="rebound.example").status == 403
        assert fetch(page.url, "/state", "POST").status == 501
        assert fetch(page.url, "/../server.py").status == 404
        assert fetch(page.url, "/state?after=junk").status == 200


def test_a_damaged_design_costs_the_field_alone(small_design, tmp_path):
    written_fleet(small_design, tmp_path)
    next(tmp_path.glob("operator/designs/*/design.json")).write_text("{")
    with open_watch(tmp_path, port=0) as page:
        state = state_when(page.url, lambda state: "cannot be drawn" in str(state["troubles"]))
    assert [row["name"] for row in state["gateways"]] == ["g0"]


def test_a_fleet_comes_before_a_test_in_its_folder(small_design, tmp_path):
    written_fleet(small_design, tmp_path)
    written_fleet(small_design, tmp_path / "run/gateways")
    assert Finder(tmp_path).require().path == tmp_path / "fleet.toml"
    assert Finder(tmp_path / "run", next_run=True).newest() is None


def test_bad_input_is_named(small_design, tmp_path):
    def refusal(*arguments):
        result = CliRunner().invoke(app, ["watch", *map(str, arguments)])
        assert result.exit_code == 2
        return result.stderr

    assert "There is no such folder" in refusal(tmp_path / "nowhere")
    assert "holds no fleet.toml" in refusal(tmp_path)
    written_fleet(small_design, tmp_path)
    assert "rate must be from 0.2 to 20 Hz" in refusal(tmp_path, "--rate", "nan")
    assert "port must be from 0" in refusal(tmp_path, "--port", 70000)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refusal(tmp_path, "--port", taken.getsockname()[1])
    (tmp_path / "operator/operator.key").unlink()
    assert "Cannot read operator.key" in refusal(tmp_path)
    (tmp_path / "fleet.toml").write_text("[")
    assert "not valid TOML" in refusal(tmp_path)
