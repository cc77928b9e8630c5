"""Files that a release wrote must open in every later one. Add folders here; never edit one."""

import json
from pathlib import Path

import numpy as np
import pytest

import bandlq
from bandlq_controller.config.file import load_config
from bandlq_controller.core.controllers import Controllers
from bandlq_plant_sim.experiment import load_trace
from tests.support.best import Best
from tests.support.gateways import static_command
from tests.support.loop import Loop
from tests.support.oracle import central_law, relative_error

FOLDERS = sorted(Path(__file__).parent.glob("v*"))
# Plates that bandlq meshes, and may come to mesh otherwise.
PLATES = [folder for folder in FOLDERS if folder.name >= "v4"]
# Laws whose commands depend on the way from rest, or on the neighbours' states.
PREPARED = [folder for folder in FOLDERS if folder.name >= "v5"]


def for_each(folders):
    return pytest.mark.parametrize("folder", folders, ids=lambda path: path.name)


@for_each(PLATES)
def test_the_plate_still_means_the_stored_plant(folder):
    stored = bandlq.load_design(folder / "design")
    again = bandlq.make_design(bandlq.load_problem(folder / "plate.toml"))
    for each in (stored, again):
        plant = each.plant
        assert (plant.actuator_units, plant.sensor_units) == (("W",) * 2, ("°C",) * 2)
        np.testing.assert_allclose([*plant.lags.actuators_s, *plant.lags.sensors_s], [12, 6, 4, 0])
        np.testing.assert_allclose([*each.limits.high, *each.setpoint], [250, 150, 40, 40])
        np.testing.assert_allclose(plant.C @ each.initial, 22)
        assert plant.mesh.surface.actuator_outlines.size
    np.testing.assert_allclose(again.u_ss, stored.u_ss, rtol=0.01)
    np.testing.assert_allclose(load_trace(folder / "run").y[0], 25)


@for_each([folder for folder in FOLDERS if folder not in PLATES])
def test_the_problem_file_still_means_the_stored_design(folder):
    stored = bandlq.load_design(folder / "design")
    again = bandlq.make_design(bandlq.load_problem(folder / "plate.toml"))
    assert (again.plant.B != stored.plant.B).nnz == 0
    assert relative_error(again.F, stored.F) < 1e-2
    if relative_error(again.K, stored.K) > 1e-2:  # then it must be the better gain
        assert (best := Best(stored)).static_gap(again.K) < 0.5 * best.static_gap(stored.K)
    for name in ("setpoint", "load"):
        np.testing.assert_array_equal(getattr(again, name), getattr(stored, name))
    np.testing.assert_array_equal(*(list(vars(each.limits).values()) for each in (again, stored)))
    # A stored steady state may stop short of the nearest one, so it is only a floor.
    misses = (each.y_ss - stored.setpoint for each in (again, stored))
    now, then = (miss @ stored.weights.Q @ miss for miss in misses)
    assert now <= then


@for_each(PREPARED)
def test_the_design_still_gives_the_commands_of_its_run(folder):
    design, trace = bandlq.load_design(folder / "design"), load_trace(folder / "run")
    assert json.loads((folder / "run/run.json").read_text())["design"] == design.id
    assert design.law.kind == ("static" if "static" in folder.name else "observer")
    assert design.cost.gap_to_best > 0
    readings = iter(trace.y)
    u = Loop(design, 2).run(len(trace.y), lambda _: next(readings).copy()).u
    np.testing.assert_allclose(u, trace.u, atol=1e-9)


@for_each([folder for folder in FOLDERS if folder not in PREPARED])
def test_the_design_the_gateways_and_the_run_still_agree(folder):
    design, trace = bandlq.load_design(folder / "design"), load_trace(folder / "run")
    assert json.loads((folder / "run/run.json").read_text())["design"] == design.id
    np.testing.assert_allclose(central_law(design, trace.y), trace.u, atol=1e-12)
    u = np.full(trace.u.shape, np.nan)
    for path in folder.glob("run/gateways/*/gateway.toml"):
        config = load_config(path)
        controllers = Controllers(config)
        for step, y in enumerate(trace.y):
            controllers.y[:] = y[controllers.sensors]
            u[step, config.law.actuators] = controllers.command()
        if design.Ki is None:
            last = static_command(config.law, trace.y[-1, config.law.sensors])
            np.testing.assert_allclose(last, trace.u[-1, config.law.actuators], atol=1e-12)
    np.testing.assert_allclose(u, trace.u, atol=1e-12)
