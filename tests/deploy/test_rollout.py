"""Through a stand-in for ssh, which runs each command in a folder of the test."""

import json
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from bandlq_controller.errors import ConfigError
from bandlq_deploy.rollout import Rollout
from bandlq_plant_sim.harness.free_ports import loopback_addresses
from tests.support import sites, wheels
from tests.support.boards import Board, script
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
        field.lend(tmp_path / "out", *boards.values())
        yield SimpleNamespace(site=document, boards=boards, ssh=ssh, spare=addresses[2])


def test_a_fleet_is_switched_as_a_whole_or_not_at_all(fleet, slow, cooler, tmp_path):
    def running():
        return [board.release for board in fleet.boards.values()]

    rollout = Rollout(sites.deployed(slow, tmp_path, fleet.site).folder, [fleet.ssh])
    assert rollout.install() is None, rollout.outcomes
    first, south = running(), fleet.site["gateways"]["south"]
    assert None not in first

    south |= {"address": fleet.spare, "listen": "tcp://192.0.2.12:5601"}  # another board's
    sites.deployed(cooler, tmp_path, fleet.site)
    ran = bandlq("rollout", rollout.folder, "--ssh", fleet.ssh, "--json")
    report = json.loads(ran.stdout)
    assert (ran.returncode, running()) == (1, first)
    assert report["error"] == "No board was switched, since south could not be prepared."
    assert "not an address of this board" in report["boards"]["south"]["message"]

    del south["listen"]
    sites.deployed(cooler, tmp_path, fleet.site)
    with socket.create_server(("127.0.0.1", int(fleet.spare.rpartition(":")[2]))):
        assert rollout.install() == "The switch failed on south. Taken back: north."
    assert running() == first
    assert "Address already in use" in rollout.outcomes["south"].message

    assert rollout.roll_back(["north"]) is None
    assert [now == was for now, was in zip(running(), first, strict=True)] == [False, True]
    assert not list(tmp_path.glob("hosts/*/.bandlq*"))


def test_a_board_that_cannot_be_reached_is_named_with_what_ssh_said(slow, tmp_path):
    document = sites.site(["north"])
    document["gateways"]["north"]["ssh"] = "north"
    ssh = script(tmp_path / "ssh", "#!/bin/sh\necho No route to host >&2\nexit 255\n")
    rollout = Rollout(sites.deployed(slow, tmp_path, document).folder, [ssh])
    assert rollout.install() == "No board was switched, since north could not be prepared."
    assert rollout.outcomes["north"].message == "No route to host"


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
