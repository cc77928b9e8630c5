"""The commands in the README and in docs/, as they stand. Fixed ports get a network namespace."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import psutil
import pytest

from tests.support.boards import script
from tests.support.namespaces import network

ROOT = Path(__file__).parents[2]
AFTER_THE_DEMO = ["README.md", "docs/faults.md", "docs/reports.md", "docs/python.md"]
ON_THE_TRIAL_FLEET = ["docs/fleet.md", "docs/security.md"]
ELSEWHERE = {
    "docs/deploy.md": "tests/deploy/test_pages.py",
    "docs/watch.md": "tests/watch/test_docs.py",
    "docs/paper.md": "tests/bandlq/test_examples.py",
    "docs/method.md": "tests/design/test_cluster.py",
    "docs/reproduction.md": "Makefile",
}


def blocks(page):
    """Each block as shell commands."""
    found = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.S)
    return [text if kind == "sh" else f"python - <<'END'\n{text}END\n" for kind, text in found]


@pytest.fixture
def shell(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script(tmp_path / "bin/bandlq", f'#!/bin/sh\nexec {sys.executable} -m bandlq "$@"\n')
    script(tmp_path / "bin/python", f'#!/bin/sh\nexec {sys.executable} "$@"\n')
    # What the Makefile runs once it has installed. `make test` is this very run.
    demo = re.search(r"/(bandlq demo.*)", (ROOT / "Makefile").read_text())[1]
    script(tmp_path / "bin/make", f'#!/bin/sh\n[ "$1" = test ] || {demo}\n')
    env = os.environ | {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}", "BROWSER": "true"}

    def run(commands, enter=()):
        command, log = [*enter, "sh", "-exc", "".join(commands)], tmp_path / "log"
        with log.open("w") as file:
            process = psutil.Popen(
                command, cwd=tmp_path, env=env, stdout=file, stderr=file, start_new_session=True
            )
            try:
                assert process.wait(400) == 0, log.read_text()
            finally:
                subprocess.run(["sh", "-c", f"kill -9 -{process.pid}"], capture_output=True)
        assert "Traceback" not in log.read_text()
        return log.read_text()

    return run


def test_no_page_has_commands_that_no_test_runs():
    pages = {str(p.relative_to(ROOT)) for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
    known = {"docs/tutorial.md", *AFTER_THE_DEMO, *ON_THE_TRIAL_FLEET, *ELSEWHERE}
    assert {page for page in pages if blocks(page)} == known


def test_the_readme_and_the_pages_that_go_on_from_the_demo(shell, tmp_path):
    for name, value in (("STIF", 1e6), ("MASS", 1.0)):  # the files of an example in python.md
        entries = (f"{node},{dof},{node},{dof},{value}\n" for node in (11, 12) for dof in (1, 2, 3))
        (tmp_path / f"job_{name}1.mtx").write_text("".join(entries))
    workbook = openpyxl.Workbook()
    for row in (["name", "node", "dof"], ["shaker", 11, "UZ"]):
        workbook.active.append(row)
    workbook.save(tmp_path / "shakers.xlsx")
    shell(block for page in AFTER_THE_DEMO for block in blocks(page))
    assert 'failures="0"' in (tmp_path / "out/hil.xml").read_text()
    assert (tmp_path / "out/steady.vtu").exists()


def test_the_tutorial_leads_from_a_mesh_to_a_running_fleet(shell, tmp_path):
    *start, steer, boards = blocks("docs/tutorial.md")
    fleet, keys = map(blocks, ON_THE_TRIAL_FLEET)
    (tmp_path / "FLEET").symlink_to("out/trial")
    problem = (ROOT / "examples/oven_lid/lid.toml").read_text().replace("Q = 4", "Q = 3")
    (tmp_path / "examples/oven_lid/new.toml").write_text(problem)
    another = "bandlq design examples/oven_lid/new.toml -o out/new-design\n"
    with network(1) as (host,):
        said = shell([*start, another, *fleet, steer, "wait\n", boards], host.enter)
    shell(["ln -sfn runs/lid/gateways FLEET\n", *keys])
    assert re.search(r"g1 +normal", said)
    for run in ("lid", "field"):
        assert json.loads((tmp_path / f"runs/{run}/run.json").read_text())["error"] is None
