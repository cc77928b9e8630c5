import json
import re
import runpy
import sys
from pathlib import Path

import bandlq
from tests.support import oracle

ROOT = Path(__file__).parents[2]


def test_the_heated_strip_settles_without_cooling(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["heated_strip.py", str(tmp_path)])
    example = runpy.run_path(ROOT / "examples/heated_strip.py")
    assert json.loads((tmp_path / "run/run.json").read_text())["tracking_error"] < 0.01
    assert example["run"].trace.u.min() >= 0


def test_the_example_of_the_papers_algorithms_solves_its_equation():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/paper.md").read_text(), re.S)[1], names)
    assert oracle.relative_error(names["second"].Z, oracle.lyapunov(**vars(names["step"]))) < 1e-3


def test_the_docs_name_every_public_name_and_link_to_files_that_exist():
    for module, page in ((bandlq, "python"), (bandlq.models, "python"), (bandlq.paper, "paper")):
        reference = (ROOT / f"docs/{page}.md").read_text()
        assert [name for name in module.__all__ if f"`{name}" not in reference] == []
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
