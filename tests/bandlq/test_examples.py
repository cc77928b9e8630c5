import json
import re
import runpy
import sys
from pathlib import Path

import bandlq

ROOT = Path(__file__).parents[2]


def test_the_heated_strip_settles_without_cooling(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["heated_strip.py", str(tmp_path)])
    example = runpy.run_path(ROOT / "examples/heated_strip.py")
    assert json.loads((tmp_path / "run/run.json").read_text())["tracking_error"] < 0.01
    assert example["run"].trace.u.min() >= 0


def test_the_docs_name_every_public_name_and_link_to_files_that_exist():
    reference = (ROOT / "docs/python.md").read_text()
    assert [name for name in bandlq.__all__ if f"`{name}" not in reference] == []
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
