"""The commands that install on boards, on a stand-in board, and the documented site files."""

import os
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import tomli_w

import bandlq
from bandlq.deployment import deploy
from tests.deploy.conftest import cooler, field, offline, slow, wheelhouse  # noqa: F401
from tests.docs.pages import blocks, on_the_boards, read
from tests.support import sites, wheels
from tests.support.boards import Board, script
from tests.support.namespaces import network
from tests.support.paths import ROOT
from tests.support.processes import PATIENCE_S

# ruff: noqa: F811


def test_the_example_site_file_fits_four_heaters_and_four_thermometers(tmp_path):
    A = np.diag([1.0] * 3, 1) + np.diag([1.0] * 3, -1) - 2 * np.eye(4)
    plant = bandlq.Plant(A, np.eye(4), np.eye(4))
    design = bandlq.make_design(bandlq.Problem(plant, limits=(0, 80), setpoint=20))
    done = deploy(design, tmp_path / "out", site=ROOT / "examples/site.toml")
    assert list(done.bundles) == ["north", "south"]


def test_the_site_file_of_the_reference_fits_two_heaters_and_one_thermometer(tmp_path):
    names = {"actuator_names": ["zone 1", "zone 2"], "sensor_names": ["inlet"]}
    plant = bandlq.Plant([[-2.0, 1.0], [1.0, -2.0]], np.eye(2), [[1.0, 0.0]], **names)
    design = bandlq.make_design(bandlq.Problem(plant, limits=(0, 80), setpoint=20))
    (tmp_path / "site.toml").write_text(*blocks(read("docs/reference/site-file.md"), "toml"))
    done = deploy(design, tmp_path / "out", site=tmp_path / "site.toml")
    assert list(done.bundles) == ["broker", "north", "south"]


def test_the_commands_lead_from_a_design_to_a_running_fleet(slow, field, offline, tmp_path):
    to_the_boards, rotation = blocks(on_the_boards(), "sh")
    (by_hand,) = blocks(read("docs/reference/deployment.md"), "sh")
    bandlq.save_design(slow, tmp_path / "design")
    script(tmp_path / "hosts/bin/bandlq", f'#!/bin/sh\nexec {sys.executable} -m bandlq "$@"\n')
    env = os.environ | {"PATH": f"{tmp_path}/hosts/bin:{os.environ['PATH']}"}
    with ExitStack() as stack:
        (host,) = stack.enter_context(network(1))

        def run(commands):
            command = [*host.enter, "sh", "-ec", commands]
            ran = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
            assert ran.returncode == 0, ran.stdout + ran.stderr
            return ran.stdout

        table = sites.sysfs(tmp_path / "sys") | {"max_age_s": PATIENCE_S}
        left = {"address": "tcp://127.0.0.1:5601", "ssh": "left", "devices": {"board": table}}
        site = sites.wired_site(boards=wheels.HERE) | {"gateways": {"left": left}}
        (tmp_path / "boards.toml").write_text(tomli_w.dumps(site))
        board = stack.enter_context(Board(tmp_path / "root", "left", host.enter))
        field.lend(tmp_path / "fleet", board)
        board.reachable_by_ssh(tmp_path / "hosts")
        (tmp_path / "hosts/admin@192.0.2.11").symlink_to("left")
        assert "normal" in run(to_the_boards)
        first = board.release
        assert "installed already" in run(by_hand)
        run(rotation)
        assert board.release not in (None, first)
