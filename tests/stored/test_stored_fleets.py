"""Site files, fleet folders and recordings of each release. Their keys were left out."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import bandlq
from bandlq_controller.recording.replay import replay
from bandlq_deploy.board.bundle import read_manifest
from bandlq_deploy.bundles.record import load_record
from bandlq_deploy.fleet.history import load_history
from bandlq_plant_sim.faults.file import load_faults

pytestmark = pytest.mark.parametrize(
    "folder",
    sorted(path.parent for path in Path(__file__).parent.glob("v*/site.toml")),
    ids=lambda p: p.name,
)


def test_the_site_file_still_gives_the_stored_fleet(folder, tmp_path):
    design = bandlq.load_design(folder / "design")
    bandlq.deploy(design, tmp_path / "new", site=folder / "site.toml")
    old, new = (bandlq.open_fleet(path).file for path in (folder / "fleet", tmp_path / "new"))
    for was, now in zip(old.gateways, new.gateways, strict=True):
        assert (was.name, was.address) == (now.name, now.address)
        np.testing.assert_array_equal(was.actuators, now.actuators)
        assert read_manifest(folder / "fleet" / was.name).design == design.id
    assert load_record(folder / "fleet") == load_record(tmp_path / "new")
    assert load_history(old.operator_folder).stages[-1].design == design.id


def test_the_recordings_replay_and_the_faults_file_opens(folder, tmp_path):
    replays = replay(shutil.copytree(folder / "run", tmp_path / "run"))
    assert [(each.commands, each.different) for each in replays] == [(30, 0)] * 2
    design = bandlq.load_design(folder / "design")
    faults = load_faults(folder / "faults.toml", design.plant, design.period)
    assert (faults.seed, faults.last_change, faults.criteria.max_state) == (3, 10, 50)
