"""For tests of the live page."""

import json
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread
from types import SimpleNamespace
from urllib.parse import urlsplit

import meshio
import numpy as np
import scipy.sparse as sp
import skfem
from scipy.spatial import KDTree

from bandlq import load_problem, make_design, partition
from bandlq.hot_plate import write_hot_plate
from bandlq_deploy.fleet.cut import gateway_configs
from bandlq_deploy.fleet.writer import write_fleet
from bandlq_model.plant.weights import Limits, Weights
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.support.fleets import eventually
from tests.support.plants import with_names
from tests.support.processes import PATIENCE_S


def fetch(url, path, method="GET", **headers):
    """The response, with its `body` read. No proxy is asked."""
    connection = HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_S)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response
    finally:
        connection.close()


def state_when(url, condition, query=""):
    """The first state that the page would be sent for which `condition` holds."""
    number = 0

    def look():
        nonlocal number
        answer = json.loads(fetch(url, f"/state?after={number}{query}").body)
        number, state = answer["number"], answer["state"]
        return state and condition(state) and state

    return eventually(look)


def written_fleet(design, folder):
    """Of one gateway, which does not run."""
    with loopback_addresses(2) as (listen, plant):
        configs = gateway_configs(design, partition(design.K, 1), [listen], plant, design.period)
    write_fleet(design, configs, folder)
    return folder


@cache
def hot_plate():
    """The design for `bandlq new --zones 2x2`."""
    with TemporaryDirectory() as folder:
        return make_design(load_problem(write_hot_plate(Path(folder), 2, 2)[0]))


def solid_with_pads(folder):
    """A block of 120 × 80 × 30 mm, with six lagging heaters under it and six sensors on top."""
    mesh = skfem.MeshTet.init_tensor(*(np.arange(0, side + 1, 10) / 1000 for side in (120, 80, 30)))
    meshio.write_points_cells(folder / "block.vtu", mesh.p.T, [("tetra", mesh.t.T)])
    rows = ["Name,Kind,x (mm),y (mm),z (mm),Pad diameter (mm),Lag (s),Min (W),Max (W)"]
    for n, (x, y) in enumerate((x, y) for x in (20, 60, 100) for y in (20, 60)):
        rows += [f"H{n},heater,{x},{y},0,30,10,0,50", f"T{n},sensor,{x},{y},30,10,4,,"]
    (folder / "block.csv").write_text("\n".join(rows) + "\n")
    (folder / "block.toml").write_text(
        '[model]\nmesh = "block.vtu"\n[materials]\nconductivity = 167\ncapacity = 2.4e6\n'
        '[actuators]\ntable = "block.csv"\n[sensors]\ntable = "block.csv"\n'
    )
    return load_problem(folder / "block.toml").plant


def design_by_hand(template, plant, y_ss, **names):
    """u = clip(y_ss − y, −1, 2) at each actuator's five nearest sensors, with no solver.

    `names` are the plant's actuator_names and sensor_names.
    """
    body = plant.body
    points = np.arange(body.states)[:, None] if body.mesh is None else body.mesh.points
    sensors, actuators = (points[abs(M).argmax(axis=1)] for M in (body.C, body.B.T.tocsr()))
    m, p = plant.actuators, plant.sensors
    rows = np.r_[np.repeat(np.arange(m), 5), KDTree(actuators).query(sensors)[1]]
    columns = np.r_[KDTree(sensors).query(actuators, 5)[1].ravel(), np.arange(p)]
    gains = np.r_[np.full(5 * m, 0.2), np.full(p, 1e-30)]  # the latter have every sensor wired
    plant = with_names(plant, **names) if names else plant
    return replace(
        template,
        plant=plant,
        weights=Weights(sp.eye_array(p, format="csr"), sp.eye_array(m, format="csr")),
        limits=Limits(np.full(m, -1.0), np.full(m, 2.0)),
        setpoint=y_ss,
        F=sp.csr_array((m, plant.states)),
        K=sp.csr_array((gains, (rows, columns)), (m, p)),
        x_ss=np.zeros(plant.states),
        u_ss=np.zeros(m),
        y_ss=y_ss,
    )


@contextmanager
def playing(rig, y, pause_s=0.02):
    """Keep the rig's gateways supplied with the readings `.y`. `.u` holds their last commands."""
    plant, stop = SimpleNamespace(y=y, u=rig.step(y)[1], steps=0), Event()

    def play():
        while not stop.wait(pause_s):
            plant.u = rig.step(plant.y() if callable(plant.y) else plant.y)[1]
            plant.steps += 1

    thread = Thread(target=play, daemon=True)
    thread.start()
    try:
        yield plant
    finally:
        stop.set()
        thread.join()
