import json
from pathlib import Path

import numpy as np
import pytest

from bandlq import InputError, load_design, save_design
from tests.support.oracle import array
from tests.support.paths import ROOT


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_design_comes_back_whole(design, design_folder):
    loaded = load_design(design_folder)
    for part, fields in {
        "plant": "A B C E",
        "weights": "Q R",
        "limits": "low high",
        "": "F K x_ss u_ss y_ss setpoint period id",
    }.items():
        ours, theirs = (getattr(whole, part, whole) for whole in (loaded, design))
        for name in fields.split():
            np.testing.assert_array_equal(array(getattr(ours, name)), array(getattr(theirs, name)))
    for record in ("solver", "stability", "sampling", "cost"):
        assert getattr(loaded, record) == getattr(design, record)


def test_a_new_design_replaces_the_old_and_leaves_other_files(design, small_design, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    save_design(design, tmp_path)
    save_design(small_design, tmp_path)
    assert load_design(tmp_path).id == small_design.id
    assert names(tmp_path)[1:] == ["design.json", "notes.txt"]


@pytest.mark.parametrize("renames", [0, 1])
def test_a_write_that_fails_at_any_point_leaves_the_old_design(
    design, small_design, tmp_path, monkeypatch, renames
):
    save_design(design, tmp_path)
    allowed = [Path.replace] * renames

    def replace(source, target):
        if not allowed:
            raise OSError(28, "No space left on device")
        allowed.pop()(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(InputError, match="No space left"):
        save_design(small_design, tmp_path)
    assert load_design(tmp_path).id == design.id


def test_a_strangers_file_is_not_overwritten(design, tmp_path):
    (tmp_path / "design.json").write_text('{"colour": "red"}')
    with pytest.raises(InputError, match="in the way"):
        save_design(design, tmp_path)
    with pytest.raises(InputError, match="is a file"):
        save_design(design, tmp_path / "design.json" / "below")
    assert (tmp_path / "design.json").read_text() == '{"colour": "red"}'


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda manifest: manifest.update(version=99), "version 99.*Upgrade"),
        (lambda manifest: manifest.update(sha256="0"), "checksum"),
        (lambda manifest: manifest.update(arrays="../other.npz"), "damaged"),
        (lambda manifest: manifest.pop("cost"), "damaged"),
        (lambda manifest: manifest["sampling"].update(period_s=9), "was edited"),
        (lambda manifest: manifest.clear(), "not written by bandlq"),
    ],
)
def test_a_damaged_folder_is_refused(small_design, tmp_path, edit, message):
    save_design(small_design, tmp_path)
    manifest = json.loads((tmp_path / "design.json").read_text())
    edit(manifest)
    (tmp_path / "design.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match=message):
        load_design(tmp_path)


def test_a_stored_design_keeps_its_names_nodes_and_notes():
    plant = load_design(ROOT / "tests/stored/v1-names/design").plant
    assert plant.actuator_names == plant.sensor_names == ("Süd", "Nord/1", "=Ost")
    assert list(plant.numbering.nodes[plant.C.indices]) == [106, 113, 116]
    assert "4 are fixed" in " ".join(plant.notes)


def test_only_a_design_is_saved(small_design, tmp_path):
    with pytest.raises(InputError, match="Expected a Design"):
        save_design(small_design.plant, tmp_path / "design")
    assert not (tmp_path / "design").exists()
