"""What the page on monitoring tells a user to do."""

import json
import re
import shlex
import signal
import sys
import webbrowser
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

import bandlq
from bandlq.cli import app
from bandlq.models import perforated_plate
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.docs.pages import blocks, read
from tests.support.bench import no_pictures
from tests.support.browser import browser  # noqa: F401
from tests.support.fleets import running_fleet
from tests.support.processes import PATIENCE_S, read_until, started
from tests.support.watching import fetch, playing, state_when

# ruff: noqa: F811
PAGE = read("docs/reference/monitoring.md")


@pytest.fixture
def run_watched(monkeypatch):
    """Starts a command, and gives the address that it opens and its future result."""
    opened = SimpleQueue()
    monkeypatch.setenv("BROWSER", "any")
    monkeypatch.setattr(webbrowser, "open", opened.put)
    monkeypatch.setattr(sys.modules["bandlq.cli.operating.watch"], "_SHOW_S", 1.0)
    monkeypatch.setattr("bandlq.watch.session._FAREWELL_S", PATIENCE_S)
    with no_pictures(), ThreadPoolExecutor(1) as thread:

        def run(*arguments):
            result = thread.submit(CliRunner().invoke, app, list(map(str, arguments)))
            result.add_done_callback(lambda done: opened.put(done.result().output))
            return opened.get(timeout=5 * PATIENCE_S), result

        yield run


def test_the_demo_opens_the_page_and_a_second_page_attaches(
    run_watched, browser, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bandlq.demo.perforated_plate", lambda: perforated_plate(0.05))  # quicker
    demo, watch = (shlex.split(block)[1:] for block in blocks(PAGE, "sh"))
    with started(*watch, "--port", 0) as second:
        other = re.search(r"http\S+", read_until(second.stdout, "Watching"))[0]
        assert state_when(other, lambda _: True)["headline"] == "Waiting for a fleet or a test"
        url, result = run_watched(*demo)
        browser.open(url)
        browser.until_text("h1", "The test has ended, and passed")
        assert result.result().exit_code == 0
        assert browser.text("#caption") == "Readings, on the mesh"
        assert browser.text("#normal").endswith("of 4")
        assert browser.text("#liveness").startswith("Not live")
        browser.screenshot(tmp_path / "ended.png")

        state_when(other, lambda state: state["headline"] == "The test has ended, and passed")
        trend = json.loads(fetch(other, "/state").body)["trend"]
        seen = [error for _, error, _ in trend if error is not None]
        y_ss = bandlq.load_design("out/demo/design").y_ss
        true = np.linalg.norm(np.load("out/demo/run/trace.npz")["y"] - y_ss, axis=1)
        # Each gateway answers at a step of its own, so a point falls between those of the trace.
        assert true.min() / 2 < min(seen) * np.linalg.norm(y_ss) < true.max() / 2
        second.send_signal(signal.SIGINT)
        assert (second.wait(PATIENCE_S), second.stderr.read()) == (0, "")


@pytest.mark.system
def test_a_watched_test_over_mqtt_shows_why_it_failed(run_watched, small_design, tmp_path):
    bandlq.save_design(small_design, tmp_path)
    (faults := tmp_path / "faults.toml").write_text("[pass]\nmax_state = 0.001\n")
    options = "--gateways", 2, "--steps", 100, "--transport", "mqtt", "--faults", faults
    url, result = run_watched("hil", tmp_path, *options, "--watch")
    assert state_when(url, lambda state: state["live"], "&fleet=")["transport"] == "MQTT"
    state = state_when(url, lambda state: state.get("last"), "&fleet=")
    with suppress(OSError):  # the page has shown it, so the command may end
        fetch(url, f"/state?after={json.loads(fetch(url, '/state').body)['number']}&fleet=")
    assert result.result().exit_code == 1
    assert (state["headline"], state["live"]) == ("The test has ended, and failed", False)
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert [trouble["text"] for trouble in state["troubles"]] == [record["error"]]


def test_a_gateway_serves_the_metrics_that_are_listed(small_design, tmp_path):
    with (
        loopback_addresses(1) as (address,),
        running_fleet(small_design, tmp_path, gateways=1) as rig,
    ):
        rig.kill("g0")
        with (tmp_path / "g0/gateway.toml").open("a") as file:
            file.write(blocks(PAGE, "toml")[0].replace("tcp://127.0.0.1:9560", address))
        rig.start("g0")
        rig.await_all()
        with playing(rig, 0.9 * small_design.y_ss):
            rig.status()  # its chores have run, so it listens
            response = fetch(address, "/metrics")
    assert response.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    text = response.body.decode()
    listed = set(re.findall(r"`((?:bandlq|process)_\w+)`", PAGE))
    assert set(re.findall(r"^# TYPE (\w+)", text, re.MULTILINE)) == listed
    families = {family.name: family.samples for family in text_string_to_metric_families(text)}
    assert families["bandlq_tracking_error_ratio"][0].value == pytest.approx(0.1)
