"""`bandlq status`, `setpoint`, `update`, `keys` and `replay`, as a user types them."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from typer.testing import CliRunner

import bandlq
import bandlq.fleet.targets  # before `names` patches what it imports
from bandlq.cli import app
from bandlq.fleet import open_fleet
from bandlq_controller.config.file import load_config
from bandlq_deploy.fleet import cut
from bandlq_deploy.fleet.writer import write_fleet
from tests.support.fleets import eventually, running_fleet
from tests.support.oracle import central_law
from tests.support.plants import changed, rod
from tests.support.processes import PATIENCE_S

SENSORS = "left end", "a=b", "7", "../x/#\x1b[2J", *(f"T{n}" for n in range(4, 12))
ACTUATORS = tuple(f"heater {n}" for n in range(12))
PATIENT = "--timeout", PATIENCE_S


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def names(monkeypatch):
    for module in (cut.__name__, write_fleet.__module__):
        monkeypatch.setattr(f"{module}.plant_names", lambda _: (ACTUATORS, SENSORS))


@pytest.fixture
def idle_fleet(first, tmp_path):
    """Its gateways do not run, and the last sensor is wired to none."""
    design = replace(first, K=sp.csr_array(first.K.toarray() * (np.arange(12) < 11)))
    addresses, split = ["tcp://127.0.0.1:1", "tcp://127.0.0.1:2"], bandlq.partition(design.K, 2)
    configs = cut.gateway_configs(design, split, addresses, "tcp://127.0.0.1:3", 0.05)
    write_fleet(design, configs, tmp_path / "fleet")
    return tmp_path / "fleet"


def test_an_operators_day(first, second, tmp_path):
    bandlq.save_design(second, tmp_path / "second")
    fleet = tmp_path / "run/gateways"
    with running_fleet(first, fleet, gateways=2, record="recordings") as rig:
        moved = run("setpoint", fleet, "left end=0.5", "a=b=-0.25", "7=0.75", "11=0", *PATIENT)
        assert "2 of 2 gateways took it" in moved.stdout
        assert (
            "2 of 2 gateways would take" in run("setpoint", fleet, 9, "--dry-run", *PATIENT).stdout
        )
        wanted = np.array([0.5, -0.25, 0.75, *[1] * 8, 0])
        target = bandlq.steady_state(first.plant, wanted, Q=9, limits=(-3, 3))
        y, u = rig.step(target.y)
        np.testing.assert_allclose(u, target.u, atol=1e-9)

        (tmp_path / "values.txt").write_text("# °C\r\n" + 12 * "-1\r\n", encoding="utf-8-sig")
        for words in (["-1"], ["--file", tmp_path / "values.txt"]):
            assert "Set point  -1, from" in run("setpoint", fleet, *words, *PATIENT).stdout
        updated = run("update", fleet, tmp_path / "second", "--design-setpoint", "--json", *PATIENT)
        assert json.loads(updated.stdout)["design"] == second.id
        rig.await_revision(4)
        y, u = rig.step()
        np.testing.assert_allclose(u, central_law(second, y), atol=1e-9)
        assert first.id in run("update", fleet, "--rollback", *PATIENT).stdout
        rig.await_revision(5)

        def status_after(y):
            rig.step(y)
            shown = run("status", tmp_path / "run", *PATIENT)
            return "waiting" not in shown.stdout and shown

        healthy = eventually(lambda: status_after(np.ones(12)))
        assert healthy.exit_code == 0
        assert healthy.stdout.count(f"normal  {first.id}  5 ") == 2
        broken = eventually(lambda: status_after(np.where(np.arange(12) == 3, np.nan, 1)))
        assert broken.exit_code == 1
        assert "Safe: 'heater 3'" in broken.stdout
        assert r"Missing sensors: '../x/#\x1b[2J'" in broken.stdout
        logs = fleet / "g0.log", fleet / "g1.log"
        eventually(lambda: any("'heater 3', without sensors '../" in p.read_text() for p in logs))

        rig.processes["g1"].terminate()
        rig.processes["g1"].wait(PATIENCE_S)
        partly = eventually(lambda: (r := run("setpoint", fleet, 1, "--timeout", 0.5)).stdout and r)
        assert partly.exit_code == 1
        assert "g1: No answer from tcp://" in partly.stderr
    replayed = run("replay", fleet / "g1")
    assert (replayed.exit_code, replayed.stdout.endswith("all the same\n")) == (0, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["setpoint"], "Give a value"),
        (["setpoint", "hot"], "'hot' is not a number"),
        (["setpoint", "1,5"], "'1,5' is not a number"),
        (["setpoint", "nan"], "setpoint"),
        (["setpoint", "1e200"], "must be within"),
        (["setpoint", 1, 2], "12"),
        (["setpoint", 1, "--jsn"], "'--jsn' is not an option"),
        (["setpoint", "left", "end=1"], "name with spaces in quotes"),
        (["setpoint", "left edn=1"], "Did you mean 'left end'"),
        (["setpoint", "12=1"], "Numbers run from 0 to 11"),
        (["setpoint", "T4=1", "4=2"], "twice"),
        (["setpoint", "--file", "absent.txt"], "absent.txt: Cannot read"),
        (["status", "--timeout", 0], "timeout must be"),
        (["update"], "either a design folder or --rollback"),
        (["update", "--rollback"], "no update to roll back"),
        (["keys", "--rotate", "g9"], "no gateway 'g9'"),
        (["keys", "--broker", "mqtt://127.0.0.1"], "must start with mqtts://"),
        (["replay"], "holds no recording"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(idle_fleet, words, message):
    def files():
        return {p: p.read_bytes() for p in idle_fleet.rglob("*.*") if p.is_file()}

    before, result = files(), run(words[0], idle_fleet, *words[1:])
    assert result.exit_code == 2
    assert message in result.stderr
    assert files() == before


def test_a_design_that_does_not_fit_the_fleet_is_refused(first, idle_fleet, tmp_path):
    heard = sp.csr_array(first.K.toarray() * (np.arange(12) < 11))
    slow = replace(first.sampling, period_s=1e-3)
    for design, message in (
        (first, "sensor 'T11', which is wired to no gateway"),
        (replace(first, plant=rod(12, every=2)), "has 6 actuators, and the fleet 12"),
        (replace(first, K=100 * heard, sampling=slow), "sampled loop is unstable"),
        (
            replace(first, plant=changed(first.plant, C=first.plant.C[::-1])),
            "sensor 'left end' sits on other nodes",
        ),
    ):
        with pytest.raises(bandlq.InputError, match=message):
            open_fleet(idle_fleet).update(design)
    assert "holds no fleet.toml" in run("status", tmp_path).stderr


def test_keys_secures_a_fleet_on_either_transport(idle_fleet):
    assert "Secured 2 gateways with CURVE" in run("keys", idle_fleet).stdout
    assert load_config(idle_fleet / "g0/gateway.toml").peers[0].key
    moved = run("keys", idle_fleet, "--broker", "mqtts://broker.example", "--json")
    assert json.loads(moved.stdout)["security"] == "tls"
    config = load_config(idle_fleet / "g0/gateway.toml")
    assert (config.mqtt.broker, config.curve) == ("mqtts://broker.example", None)
    assert (config.folder / config.mqtt.certificate).exists()
