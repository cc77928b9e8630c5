"""`bandlq new`. tests/docs runs its plate through the whole guide."""

import json
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from typer.testing import CliRunner

import bandlq
from bandlq.cli import app
from tests.support.bench import no_pictures

FILES = ["plate.toml", "devices.csv", "faults.toml", "site.toml"]


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(("zones", "x", "y"), [("1x1", 1, 1), ("1X5", 1, 5), (" 3 × 2", 3, 2)])
def test_the_plate_has_its_zones_and_loses_heat_from_both_faces(zones, x, y, tmp_path):
    figures = json.loads(invoke("new", tmp_path / "a/b", "--zones", zones, "--json").stdout)
    assert (figures["zones"], [Path(file).name for file in figures["files"]]) == ([x, y], FILES)
    problem = bandlq.load_problem(tmp_path / "a/b/plate.toml")
    plant = problem.plant
    assert (plant.actuators, plant.sensors) == (x * y, x * y)
    assert np.ptp(plant.mesh.points, axis=0) == pytest.approx([0.075 * x, 0.075 * y])
    assert ({*plant.actuator_units}, {*plant.sensor_units}) == ({"W"}, {"°C"})
    assert ({*plant.lags.actuators_s}, {*plant.lags.sensors_s}) == ({10}, {4})
    assert -plant.body.A.sum() == pytest.approx(2 * 12 * 0.075**2 * x * y)


def test_the_emissivity_and_the_round_plate_that_it_shows_can_be_switched_on(tmp_path):
    invoke("new", tmp_path, "--zones", "1x1")
    text = (path := tmp_path / "plate.toml").read_text("utf-8")
    text = text.replace("# emissivity", "emissivity")
    path.write_text(text.replace("[0.075, 0.075]", "{ diameter = 0.3 }"), "utf-8")
    assert "plate = { diameter = 0.3 }," in text
    radiation = 0.8 * 5.670e-8 * (453.15**4 - 295.15**4) / 158
    loss = -bandlq.load_problem(path).plant.body.A.sum()
    assert loss == pytest.approx(2 * (12 + radiation) * np.pi * 0.15**2, rel=0.01)


@pytest.mark.system
@pytest.mark.parametrize("zones", ["1x1", "1x5"])
def test_the_commands_that_it_prints_succeed(zones, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = invoke("new", "--zones", zones, "--", "-my plate").stdout
    commands = [shlex.split(line)[1:] for line in said.splitlines() if line.startswith("  bandlq ")]
    assert [command[0] for command in commands] == ["design", "hil", "hil", "deploy"]
    folder = tmp_path / "-my plate"
    # The site's protection must hold its peace through the warm-up and the faults.
    safety = {"safety": tomllib.loads((folder / "site.toml").read_text("utf-8"))["safety"]}
    with (folder / "faults.toml").open("a") as faults:
        faults.write(tomli_w.dumps(safety))
    for command in commands:
        with no_pictures():
            result = invoke(*command, "--json")
        assert result.exit_code == 0, result.output
        if command[0] == "hil":
            y = np.load(folder / "design/run/trace.npz")["y"]
            assert y[0] == pytest.approx(22)
            assert np.nanmax(y) < 183
            assert y[-1] == pytest.approx(180, abs=0.01)
    assert json.loads(result.stdout)["warnings"] == []


@pytest.mark.parametrize(
    "zones", ["", "4", "0x4", "4x", "-1x4", "4x4x4", "1.5x2", "٤x٤", "101x100"]
)
def test_bad_zones_are_named_and_nothing_is_written(zones, tmp_path):
    result = invoke("new", tmp_path / "plate", f"--zones={zones}")
    assert result.exit_code == 2
    assert result.stderr.startswith("error: --zones ")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", FILES)
def test_no_file_is_replaced(name, tmp_path):
    (tmp_path / name).write_text("mine")
    result = invoke("new", tmp_path, "--json")
    assert result.exit_code == 2
    assert f"{name} is there already" in json.loads(result.stdout)["error"]
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_a_link_to_nowhere_and_a_file_for_a_folder_are_refused(tmp_path):
    (tmp_path / "site.toml").symlink_to("elsewhere")
    assert "is there already" in invoke("new", tmp_path).stderr
    (tmp_path / "file").touch()
    assert "it is a file, not a folder" in invoke("new", tmp_path / "file").stderr
    assert "Cannot write" in invoke("new", tmp_path / "file/plate").stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "site.toml"]


def test_deploy_warns_of_a_trip_that_the_warm_up_would_reach(tmp_path):
    invoke("new", tmp_path, "--zones", "1x1")
    text = (tmp_path / "plate.toml").read_text("utf-8")
    stiff = "[weights]\nQ = 200\n[control]\nperiod = 1.0"  # a static gain that overshoots
    (tmp_path / "plate.toml").write_text(text[: text.index("[control]")] + stiff, "utf-8")
    invoke("design", tmp_path / "plate.toml", "-o", tmp_path / "design")
    site = tmp_path / "site.toml"
    deploy = "deploy", tmp_path / "design", "--site", site, "-o", tmp_path / "fleet", "--json"
    assert json.loads(invoke(*deploy).stdout)["warnings"] == []
    site.write_text(site.read_text("utf-8").replace("trip_high = 220", "trip_high = 181"), "utf-8")
    (warning,) = json.loads(invoke(*deploy).stdout)["warnings"]
    assert "predicted start overshoots" in warning
    assert "trip_high is 181 °C" in warning
