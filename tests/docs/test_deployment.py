"""The commands of docs/deploy.md as they stand, in a namespace, and the documented site files."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import tomli_w

import bandlq
from bandlq.deployment import deploy
from tests.support import sites, wheels
from tests.support.boards import Board, script
from tests.support.namespaces import network
from tests.support.processes import PATIENCE_S

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def test_the_documented_site_files_fit_four_heaters_and_four_thermometers(tmp_path):
    A = np.diag([1.0] * 3, 1) + np.diag([1.0] * 3, -1) - 2 * np.eye(4)
    plant = bandlq.Plant(A, np.eye(4), np.eye(4))
    design = bandlq.make_design(bandlq.Problem(plant, limits=(0, 80), setpoint=20))
    done = deploy(design, tmp_path / "a", site=ROOT / "examples/site.toml")
    assert list(done.bundles) == ["north", "south"]

    (tmp_path / "site.toml").write_text(*blocks("site-file.md", "toml"))
    names = [f"zone {n}" for n in (1, 2, 3, 4)], ["inlet", "rim", "core", "outlet"]
    done = deploy(sites.named(design, *names), tmp_path / "b", site=tmp_path / "site.toml")
    assert list(done.bundles) == ["broker", "north", "south"]


def test_the_commands_lead_from_a_design_to_a_running_fleet(slow, field, offline, tmp_path):
    trial, to_the_boards, by_hand, rotation = blocks("deploy.md", "sh")
    bandlq.save_design(slow, tmp_path / "out/demo/design")
    script(tmp_path / "hosts/bin/bandlq", f'#!/bin/sh\nexec {sys.executable} -m bandlq "$@"\n')
    env = os.environ | {"PATH": f"{tmp_path}/hosts/bin:{os.environ['PATH']}"}
    with ExitStack() as stack:
        (host,) = stack.enter_context(network(1))

        def run(commands):
            command = [*host.enter, "sh", "-ec", commands]
            ran = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
            assert ran.returncode == 0, ran.stdout + ran.stderr
            return ran.stdout

        run(trial)
        assert json.loads((tmp_path / "runs/trial/run.json").read_text())["tracking_error"] < 0.01

        table = sites.sysfs(tmp_path / "sys") | {"max_age_s": PATIENCE_S}
        north = {"address": "tcp://127.0.0.1:5601", "ssh": "north", "devices": {"board": table}}
        site = sites.wired_site(boards=wheels.HERE) | {"gateways": {"north": north}}
        (tmp_path / "site.toml").write_text(tomli_w.dumps(site))
        board = stack.enter_context(Board(tmp_path / "root", "north", host.enter))
        field.lend(tmp_path / "out/fleet", board)
        board.reachable_by_ssh(tmp_path / "hosts")
        (tmp_path / "hosts/admin@192.0.2.11").symlink_to("north")
        assert "normal" in run(to_the_boards)
        first = board.release
        assert "installed already" in run(by_hand)
        run(rotation)
        assert board.release not in (None, first)
