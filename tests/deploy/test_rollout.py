"""Through a stand-in for ssh, which runs each command in a folder of the test."""

import json
import socket
import subprocess
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from bandlq_controller.errors import ConfigError
from bandlq_deploy.rollout import Rollout
from bandlq_plant_sim.ports import loopback_addresses
from tests.support import sites, wheels
from tests.support.boards import Board
from tests.support.processes import bandlq


@pytest.fixture
def fleet(field, offline, tmp_path):
    """Two boards. To save time, they have the libraries of an earlier release."""
    with ExitStack() as stack:
        addresses = stack.enter_context(loopback_addresses(4))
        document = sites.site(boards=wheels.HERE, simulator={"address": addresses[3]})
        boards = {}
        for name, address in zip(document["gateways"], addresses, strict=False):
            document["gateways"][name] = {"address": address, "ssh": name}
            boards[name] = board = stack.enter_context(Board(tmp_path / name, name))
            ssh = board.reachable_by_ssh(tmp_path / "hosts")
            board.home.mkdir(parents=True)
            libraries = field.root / "opt/bandlq/oven/environments"
            subprocess.run(["cp", "-al", libraries, board.home], check=True)
        (tmp_path / "out/operator").mkdir(parents=True)
        (tmp_path / "out/deployment.json").write_text(
            '{"format": "bandlq-deployment", "version": 1}'
        )
        cache = field.root.parent / "out/operator/wheels"
        subprocess.run(["cp", "-al", cache, tmp_path / "out/operator"], check=True)
        yield SimpleNamespace(site=document, boards=boards, ssh=ssh, spare=addresses[2])


def test_a_fleet_is_switched_as_a_whole_or_not_at_all(fleet, slow, cooler, tmp_path):
    def roll_out(*options):
        ran = bandlq("rollout", tmp_path / "out", "--ssh", fleet.ssh, "--json", *options)
        return ran.returncode, json.loads(ran.stdout)

    def running():
        return [board.release for board in fleet.boards.values()]

    sites.deployed(slow, tmp_path, fleet.site)
    assert roll_out()[0] == 0
    first, south = running(), fleet.site["gateways"]["south"]
    assert None not in first

    south |= {"address": fleet.spare, "ssh": "nowhere"}
    sites.deployed(cooler, tmp_path, fleet.site)
    status, report = roll_out()
    assert (status, running()) == (1, first)
    assert report["error"] == "No board was switched, since south could not be prepared."

    south["ssh"] = "south"
    sites.deployed(cooler, tmp_path, fleet.site)
    with socket.create_server(("127.0.0.1", int(fleet.spare.rpartition(":")[2]))):
        status, report = roll_out()
    assert (status, running()) == (1, first)
    assert report["error"] == "The switch failed on south. Taken back: north."
    assert "Address already in use" in report["boards"]["south"]["message"]

    assert roll_out("--only", "south")[0] == 0
    assert [now == was for now, was in zip(running(), first, strict=True)] == [True, False]
    assert roll_out("--only", "south", "--rollback")[0] == 0
    assert running() == first
    assert not list(tmp_path.glob("hosts/*/.bandlq*"))


def test_a_bundle_on_the_wrong_board_is_not_started(fleet, slow, tmp_path):
    fleet.site["gateways"]["north"]["listen"] = "tcp://192.0.2.11:5601"
    rollout = Rollout(sites.deployed(slow, tmp_path, fleet.site).folder, [fleet.ssh])
    assert rollout.install(["north"])
    assert "192.0.2.11, which is not an address of this board" in rollout.outcomes["north"].message
    assert not fleet.boards["north"].alive


def test_mistakes_are_found_before_any_board_is_called(slow, tmp_path):
    document = sites.site()
    document["gateways"]["north"]["ssh"] = "north"
    rollout = Rollout(sites.deployed(slow, tmp_path, document).folder, ["false"])
    (rollout.folder / "north/gateway.toml").write_text("# edited by hand")
    for only, message in (
        ([], "no ssh = .* for south"),
        (["west"], "no bundle 'west'. There are north, south"),
        (["north"], "gateway.toml does not match its checksum"),
    ):
        with pytest.raises(ConfigError, match=message):
            rollout.install(only)
    assert not rollout.outcomes
