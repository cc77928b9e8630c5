"""Programs that were written against a release. They are never edited, and must keep running.

Each folder has the Python of that release's README and docs, its examples, and in `names.txt` its
public names with their parameters.
"""

import importlib
import inspect
import json
import runpy
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import bandlq
from tests.support import oracle
from tests.support.bench import no_pictures
from tests.support.devices import check_file_device
from tests.support.exports import write_rotor
from tests.support.fleets import rod_design, running_fleet

RELEASE = Path(__file__).parent / "programs-78f9040"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a program in an empty folder, and gives its variables."""
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(RELEASE / f"{name}.py")


def written(parameter):
    stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    if parameter.default is parameter.empty:
        return stars + parameter.name
    plain = isinstance(parameter.default, int | float | str | tuple | None)
    return f"{parameter.name}={repr(parameter.default) if plain else '…'}"


def test_every_name_is_where_it_was_and_takes_what_it_took():
    for line in (RELEASE / "names.txt").read_text(encoding="utf-8").splitlines():
        path, bracket, listed = line.removesuffix(")").partition("(")
        module, _, name = path.partition(":")
        found = reduce(getattr, name.split("."), importlib.import_module(module))
        if not bracket:
            continue
        then = listed.split(", ") if listed else []
        now = inspect.signature(found).parameters.values()
        in_order = [written(p) for p in now if p.kind is p.POSITIONAL_OR_KEYWORD]
        positional = [p for p in then[: [*then, "*"].index("*")] if not p.startswith("*")]
        assert in_order[: len(positional)] == positional, line
        assert set(then) - {"*"} <= set(map(written, now)), line
        assert all("=" in p or "*" in p for p in map(written, now) if p not in then), line


def test_the_readme(run):
    Path("out/demo").mkdir(parents=True)
    bandlq.save_plant(bandlq.perforated_plate(0.05), "out/demo/plate.npz")
    made = run("readme")
    assert oracle.rightmost_pole(made["plant"], made["K"] @ made["plant"].C) < 0


def test_the_stages_of_a_design(run):
    made = run("python_stages")
    plant, target = made["plant"], made["target"]
    assert np.diff(made["solution"].F.indptr).max() == 60
    assert np.diff(made["K"].indptr).max() == 32
    np.testing.assert_allclose(plant.A @ target.x, -plant.B @ target.u, atol=1e-6)


def test_the_rotor(run, tmp_path):
    write_rotor(tmp_path)
    rotor = run("python_rotor")["rotor"]
    assert (rotor.actuator_names, rotor.sensor_names) == (("shaker",), ("tip", "tip velocity"))


def test_the_papers_algorithms(run):
    made = run("paper")
    assert oracle.relative_error(made["second"].Z, oracle.lyapunov(**vars(made["step"]))) < 1e-3


def test_the_changes_to_a_running_fleet(run, tmp_path):
    first = rod_design(neighbours=3)
    bandlq.save_design(rod_design(Q=4, neighbours=3), "out/new-design")
    with running_fleet(first, tmp_path / "FLEET", gateways=2):
        status = run("fleet")["fleet"].status()
    assert {(g["design"], g["revision"]) for g in status["gateways"].values()} == {(first.id, 3)}


@pytest.mark.system
def test_the_heated_strip(run, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["heated_strip.py"])
    with no_pictures():
        run("heated_strip")
    assert json.loads((tmp_path / "out/strip/run/run.json").read_text())["tracking_error"] < 0.01


def test_the_driver(tmp_path, monkeypatch):
    check_file_device(RELEASE / "own_driver", tmp_path, monkeypatch)
