"""What CONTRIBUTING.md promises of the folders. import-linter checks their layers."""

import re

import pytest

from tests.support.paths import ROOT

PACKAGES = [ROOT / "bandlq", *sorted(ROOT.glob("*/bandlq_*/"))]
MAP = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_no_folder_has_more_than_ten_modules(package):
    folders = [marker.parent for marker in package.rglob("__init__.py")]
    assert len(folders) > 1
    assert [each for each in folders if len(list(each.glob("*.py"))) - 1 > 10] == []


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_the_map_names_each_folder_and_no_other(package):
    section = re.search(rf"\*\*`{package.name}`\*\*\n(.*?)\n(\*\*|##)", MAP, re.S)[1]
    folders = {marker.parent.name for marker in package.glob("*/__init__.py")}
    assert set(re.findall(r"`(\w+)/`", section)) == folders
