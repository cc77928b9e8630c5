"""The example programs, and the example of the paper's algorithms."""

import json
import runpy
import sys

import pytest

from tests.docs.pages import blocks, read
from tests.support import oracle
from tests.support.paths import ROOT


@pytest.mark.system
def test_the_heated_strip_settles_without_cooling(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["heated_strip.py", str(tmp_path)])
    example = runpy.run_path(ROOT / "examples/heated_strip.py")
    assert json.loads((tmp_path / "run/run.json").read_text())["tracking_error"] < 0.01
    assert example["run"].trace.u.min() >= 0


def test_the_example_of_the_papers_algorithms_solves_its_equation():
    names = {}
    exec(*blocks(read("docs/reference/paper.md"), "python"), names)
    assert oracle.relative_error(names["second"].Z, oracle.lyapunov(**vars(names["step"]))) < 1e-3
