"""The units, by systemd's own tools, and what the daemon tells systemd."""

import re
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest

from bandlq_deploy.board.bundle import release_name
from tests.support import sites
from tests.support.boards import Board, read_unit


def tool(*command):
    """A warning counts as a failure, since that is all that a misspelt key gets."""
    ran = subprocess.run(command, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, ""), ran.stdout
    return ran.stdout


@pytest.fixture
def units(slow, tmp_path):
    """One of each kind: on a network, on PWM in real time, with the user's driver, the broker."""
    sites.require("systemd-analyze")
    pwm, mqtt = sites.sysfs(tmp_path / "sys"), {"broker": "mqtts://192.0.2.10"}
    pwm["actuators"] = pwm["actuators"][:2]
    own = {"kind": "own", "actuators": [{"number": 2}]}
    document = sites.wired_site(transport="mqtt", mqtt=mqtt)
    document["gateways"] = {
        "plain": {"devices": {"d": sites.modbus([], range(3, 8))}},
        "pwm": {"devices": {"d": pwm}, "realtime": {"priority": 40, "lock_memory": True}},
        "own": {"devices": {"d": own}, "requirements": ["own>=1"], "groups": ["dialout"]},
    }
    bundles = sites.deployed(slow, tmp_path, document).bundles
    return {name: folder / f"bandlq-{name}.service" for name, folder in bundles.items()}


def test_systemd_accepts_every_unit_and_rates_it_well_confined(units):
    assert tool("systemd-analyze", "verify", *units.values()) == ""
    for name, path in units.items():
        threshold = 35 if name == "own" else 22  # of 100, where a plain service has 96
        tool("systemd-analyze", "security", "--offline=true", f"--threshold={threshold}", path)


def test_a_unit_is_opened_up_only_for_what_its_gateway_needs(units):
    plain, pwm, own = (read_unit(units[name]) for name in ("plain", "pwm", "own"))
    assert (plain["Type"], plain["Restart"], plain["User"]) == ("notify", "always", "bandlq-plain")
    assert plain.keys() - pwm.keys() == {"ProtectKernelTunables", "RestrictRealtime"}
    assert (pwm["LimitRTPRIO"], pwm["LimitMEMLOCK"]) == ("40", "infinity")
    assert {"PrivateDevices", "ProtectClock"} <= plain.keys() - own.keys()
    assert own["SupplementaryGroups"] == "dialout"


def test_no_unit_waits_for_the_network_and_each_stops_before_it_does(units):
    for unit in map(read_unit, units.values()):
        assert (unit["After"], unit["TimeoutStopSec"]) == ("network.target", "90")
        assert "Wants" not in unit


def test_systemd_finds_the_installed_unit_enabled_and_prefers_one_on_trial(field, tmp_path):
    sites.require("systemd-analyze", "systemctl")
    name, root = "bandlq-oven.service", f"--root={field.root}"
    installed = field.root / "usr/local/lib/systemd/system" / name
    assert tool("systemd-analyze", "verify", installed) == ""
    assert tool("systemctl", root, "is-enabled", name) == "enabled\n"
    assert read_unit(installed)["WorkingDirectory"].endswith(release_name(field.first))
    order = tool("systemd-analyze", "unit-paths").split()
    assert order.index("/run/systemd/system") < order.index("/usr/local/lib/systemd/system")


def test_the_daemon_says_ready_feeds_the_watchdog_from_its_loop_and_says_stopping(board):
    def pings():
        return [when for when, text in board.messages if text == "WATCHDOG=1"]

    limit_s = int(read_unit(board.home / "current/bandlq-oven.service")["WatchdogSec"])
    board.until(lambda: len(pings()) >= 2)
    assert board.messages[0][1] == "READY=1"
    assert all(later - earlier < limit_s for earlier, later in pairwise(pings()))
    board.process.terminate()
    board.until(lambda: board.messages[-1][1] == "STOPPING=1")
    assert board.process.wait() == 0


def allowed_calls(group):
    names = re.findall(r"^ +([@\w-]+)$", tool("systemd-analyze", "syscall-filter", group), re.M)
    return {c for name in names for c in (allowed_calls(name) if name[0] == "@" else [name])}


def test_the_daemon_needs_nothing_that_the_unit_forbids(field, tmp_path, request):
    sites.require("strace", "systemd-analyze")
    sites.sysfs(field.sysfs)
    subprocess.run(["cp", "-al", field.root, tmp_path / "root"], check=True)
    trace = tmp_path / "trace"
    # With a choice of statuses, strace keeps each call on one line, whatever other threads do.
    strace = ["strace", "-DDfqqy", "--status=successful,failed,unfinished", "-o", str(trace)]
    with Board(tmp_path / "root", "oven", strace) as board:
        assert board.boot(), board.log.read_text()
        board.until(lambda: "links up" in board.status and "waiting" not in board.status)
        (field.sysfs / "temp0_input").write_text("broken\n")  # so that it has a state to keep
        request.addfinalizer(lambda: sites.sysfs(field.sysfs))
        board.until(lambda: "read_failed" in board.status and "sensor_lost" in board.status)
        board.process.terminate()
        assert board.process.wait() == 0
    unit = read_unit(board.home / "current/bandlq-oven.service")
    text = trace.read_text().partition("env/bin/python")[2]
    calls = set(re.findall(r"^\d+ +(\w+)\(", text, re.M))
    assert {"bind", "sendto"} <= calls <= allowed_calls(unit["SystemCallFilter"])
    assert set(re.findall(r"socket\((\w+)", text)) <= set(unit["RestrictAddressFamilies"].split())
    assert not re.findall(r"PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC", text)
    state = board.root / "var/lib" / unit["StateDirectory"]
    writable = {field.sysfs.resolve(), state.resolve()}
    written = map(Path, re.findall(r"openat\(.*O_(?:WRONLY|RDWR).* = \d+<(.+)>$", text, re.M))
    assert {next(iter(writable.intersection(path.parents)), path) for path in written} == writable
