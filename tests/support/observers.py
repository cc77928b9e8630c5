"""Laws with an observer: an arbitrary one on a rod, and the designed ones of hot plates."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import bandlq
from bandlq_design.law import Observer
from tests.support.hot_plates import HotPlate
from tests.support.oracle import law_matrices
from tests.support.plants import rod

WRONG = {"E": 1.3, "A": 1.2, "B": 0.7}  # factors on the capacity, the conductance and the power


@cache
def arbitrary_design(summed=False, seed=0, limits=(-1e3, 1e3)):
    """Its small random matrices model nothing, and its zones differ in size and are interleaved."""
    design = bandlq.make_design(
        bandlq.Problem(rod(24), Q=9, limits=limits, setpoint=1, period=0.05)
    )
    (m, p), random = design.K.shape, np.random.default_rng(seed)
    zones = random.permutation(np.repeat(np.arange(m), random.integers(1, 5, m)))
    commands = np.array([random.choice(np.flatnonzero(zones == i)) for i in range(m)])
    modelled, rows = ~np.isin(np.arange(zones.size), commands), np.arange(m)
    sensors = np.arange(p) * m // p

    def banded(down, across, reach, keep=True):
        near = (abs(down[:, None] - across) <= reach) & np.reshape(keep, (-1, 1))
        return sp.csr_array(
            near * random.uniform(-0.08, 0.08, near.shape).astype("f4"), dtype=float
        )

    means = random.uniform(size=(zones.size, design.plant.states + m)) / design.plant.states
    means[commands] = np.eye(m, means.shape[1], design.plant.states)
    K = banded(rows, sensors, 1)
    observer = Observer(
        K=K,
        F=banded(rows, zones, 2),
        H=banded(sensors, zones, 1),
        A=banded(zones, zones, 2, modelled),
        L=banded(zones, sensors, 1, modelled),
        commands=commands,
        zones=zones,
        anchors=sensors.searchsorted(zones).clip(0, p - 1),
        means=sp.csr_array(means),
        Ki=abs(K) if summed else None,
        beside=sp.csr_array(np.eye(m, k=1) + np.eye(m, k=-1)) if summed else None,
    )
    return replace(design, observer=observer)


@cache
def unstable_design(integral=False):
    """A rod that heats itself, with six zones. Its worst mode grows by 13% in each period."""
    A = sp.diags_array([5.0, -8.0, 5.0], offsets=[-1, 0, 1], shape=(12, 12))
    devices = np.eye(12)[1::2]
    keys = {"Q": 10, "limits": (-1, 1), "law": "observer", "integral": integral, "period": 0.07}
    return bandlq.make_design(bandlq.Problem(bandlq.Plant(A, devices.T, devices), **keys))


def linear_commands(design, y):
    """Those of `design.controller()` from z = 0, for each row of y."""
    (A, B, C, D), u = law_matrices(design), []
    z = np.zeros(len(A))
    for e in y - design.y_ss:
        u.append(design.u_ss + C @ z + D @ e)
        z = A @ z + B @ e
    return np.array(u)


@cache
def plate_design(
    law="observer", zones=(4, 4), integral=True, period_s=1.0, neighbours=None, model="", **plate
):
    """200 W pads that hold aluminium at 180 °C, in a room at 22 °C."""
    control = f'period = {period_s}\nlaw = "{law}"\nintegral = {str(integral).lower()}\n'
    control += f"neighbours = {neighbours}" if neighbours else ""
    with tempfile.TemporaryDirectory() as folder:
        rest = f"[weights]\nQ = 100\n[control]\n{control}"
        return bandlq.make_design(
            bandlq.load_problem(HotPlate(zones, **plate).write(Path(folder), model, rest=rest))
        )


def cold_part(design, watts=60.0, within=0.115):
    """A load for `Loop.run`, on the corner at the origin."""
    under = np.flatnonzero((design.plant.mesh.points <= within).all(axis=1))
    load = np.zeros(design.plant.states)
    load[under] = -watts / under.size
    return load
