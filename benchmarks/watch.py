"""What the live page and the metrics cost.

Usage: python -m benchmarks.watch latency [zmq|curve|mosquitto [SENSORS [PAUSE_MS [chromium]]]]
       python -m benchmarks.watch page|memory

`latency` times two gateways, from the plant's first reading to its last command. Every second it
suspends or resumes all that observes them: `bandlq watch`, a reader of its page, and a scraper
that fetches each gateway's metrics once a second. So both figures meet the same machine.
"""

import json
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from time import monotonic, perf_counter, sleep

import numpy as np
import psutil

import bandlq
from bandlq import models
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.support.browser import chromium
from tests.support.fleets import eventually, running_fleet
from tests.support.plants import rod
from tests.support.processes import started
from tests.support.watching import design_by_hand, fetch, playing, state_when

BLOCKS, BLOCK_S, PAGE_S = 10, 1.0, 6.0
# It stops by itself, and needs none of the libraries that would slow its start.
CLIENT = """
import http.client, json, sys, time
page, *gateways = (url.split("/")[2] if url else "" for url in sys.argv[1:])
def get(connection, path):
    connection.request("GET", path)
    return connection.getresponse().read()
reader, number, scrape, end = page and http.client.HTTPConnection(page), 0, 0, time.time() + 120
while time.time() < end:
    if reader:
        number = json.loads(get(reader, f"/state?after={number}"))["number"]
    else:
        time.sleep(0.1)
    if time.time() > scrape:
        scrape = time.time() + 1
        assert all(get(http.client.HTTPConnection(each), "/metrics") for each in gateways)
"""
COUNT_FRAMES = """
window.frames_ms = [];
const note = () => frames_ms.push(performance.now());
new MutationObserver(note).observe(liveness, { childList: true });
"""


def plate(sensors):
    """With as many actuators, on half of the nodes each."""
    side = int(np.ceil((2 * sensors) ** 0.5))
    plant = models.heat((side, side), fraction=(sensors + 0.25) / side**2)
    template = bandlq.make_design(bandlq.Problem(rod(4), setpoint=1))
    return design_by_hand(template, plant, np.linspace(10, 30, plant.sensors))


@contextmanager
def fleet(design, transport="zmq"):
    kind, secure = transport.replace("curve", "zmq"), transport == "curve"
    with (
        tempfile.TemporaryDirectory() as folder,
        running_fleet(design, Path(folder), kind, 2, secure) as rig,
    ):
        yield rig


def turn_metrics_on(stack, rig):
    addresses = stack.enter_context(loopback_addresses(len(rig.configs)))
    for name, address in zip(rig.configs, addresses, strict=True):
        rig.kill(name)
        with (rig.folder / name / "gateway.toml").open("a") as file:
            file.write(f'\n[metrics]\nlisten = "{address}"\n')
    for name in rig.configs:
        rig.start(name)
    rig.await_all()
    eventually(lambda: all("metrics at" in log.read_text() for log in rig.folder.glob("g?.log")))
    return addresses


def start_watch(stack, rig):
    process = stack.enter_context(started("watch", rig.folder, "--port", 0, "--json"))
    url = json.loads(process.stdout.readline())["url"]
    state_when(url, lambda state: state["scene"])
    return process, url


def latency(transport="zmq", sensors="100", pause_ms="2", reader="script"):
    design, times = plate(int(sensors)), ([], [])
    with fleet(design, transport) as rig, ExitStack() as stack:
        scraped = turn_metrics_on(stack, rig)
        watch, url = start_watch(stack, rig)
        arguments = "-c", CLIENT, url * (reader == "script"), *scraped
        observers = [watch, stack.enter_context(started(*arguments, program=[sys.executable]))]
        if reader == "chromium":
            browser = stack.enter_context(chromium(rig.folder / "profile"))
            browser.open(url)
            browser.until_text("#caption", "mesh")
            observers += psutil.Process(browser.driver.service.process.pid).children(True)
        y = design.y_ss + np.random.default_rng(0).normal(size=design.y_ss.size)
        for block in range(2 * BLOCKS + 3):
            for process in observers:
                with suppress(psutil.NoSuchProcess):
                    process.suspend() if block % 2 else process.resume()
            end = monotonic() + BLOCK_S
            while monotonic() < end:
                sleep(float(pause_ms) / 1e3)
                began = perf_counter()
                rig.step(y, period_s=10.0)  # so that no gateway commands without its neighbour
                if block > 2:
                    times[block % 2].append(perf_counter() - began)
        assert observers[0].poll() is observers[1].poll() is None
        assert state_when(url, lambda _: True)["live"]
    watched, alone = (1e6 * np.percentile(each, [50, 99]) for each in times)
    print(
        f"{transport}, {sensors} sensors, {pause_ms} ms, {reader}: p50 {watched[0]:.0f} µs against "
        f"{alone[0]:.0f}, ratio {watched[0] / alone[0]:.2f}; p99 {watched[1]:.0f} against "
        f"{alone[1]:.0f}, ratio {watched[1] / alone[1]:.2f}"
    )


def page():
    """Frames shown, and the time of the page's main thread, with most actuators saturated."""
    costs = []
    for sensors in (100, 2500):
        design, steps = plate(sensors), count()
        with fleet(design) as rig, ExitStack() as stack:
            phases = np.linspace(0, 9, sensors)

            def wave(y_ss=design.y_ss, phases=phases, steps=steps):
                return y_ss + 8 * np.sin(phases + next(steps) / 50)

            stack.enter_context(playing(rig, wave())).y = wave
            _, url = start_watch(stack, rig)
            browser = stack.enter_context(chromium(rig.folder / "profile"))
            browser.open(url)
            browser.until_text("#caption", "mesh")
            browser.driver.execute_cdp_cmd("Performance.enable", {})
            browser.run(COUNT_FRAMES)
            sleep(PAGE_S)
            metrics = browser.driver.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
            gaps = np.diff(browser.run("return frames_ms"))
        busy_s = next(each["value"] for each in metrics if each["name"] == "TaskDuration")
        costs.append(1e3 * busy_s / gaps.size)
        print(
            f"{sensors} sensors: {1e3 / gaps.mean():.1f} frames a second, the longest gap "
            f"{gaps.max():.0f} ms, {costs[-1]:.1f} ms a frame, ratio {costs[-1] / costs[0]:.2f}"
        )


def memory():
    """Of a gateway with 500 controllers."""
    with fleet(plate(1000)) as rig, ExitStack() as stack:
        sizes = []
        for turn_on in (lambda *_: (), turn_metrics_on):
            scraped = turn_on(stack, rig)
            for _ in range(50):
                for _ in range(20):
                    rig.step()
                assert all(fetch(address, "/metrics").status == 200 for address in scraped)
            sizes.append(psutil.Process(rig.processes["g0"].pid).memory_info().rss / 1e6)
    print(f"{sizes[1]:.1f} MB with metrics against {sizes[0]:.1f}, ratio {sizes[1] / sizes[0]:.2f}")


if __name__ == "__main__":
    {"latency": latency, "page": page, "memory": memory}[sys.argv[1]](*sys.argv[2:])
