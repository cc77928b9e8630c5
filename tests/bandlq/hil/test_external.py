"""A gateway in C, in the place of a Python one."""

import json
import re
from dataclasses import replace

import numpy as np
import psutil
import pytest

import bandlq
from bandlq import InputError, RunError, run_hil
from bandlq.codegen.gateways import configs_of
from bandlq.hil import external
from bandlq_plant_sim.links.fingerprint import difference, fingerprint
from tests.support.external import gateway_program
from tests.support.observers import plate_design
from tests.support.processes import PATIENCE_S, read_until, started
from tests.support.sites import slow_design

# A strip of six zones. The C has 2 and 3, and each fault comes once on either side of a link.
ORDEAL = """
sensor = [
    {{ kind = "nan", sensors = [2], start = 110, end = 125 }},
    {{ kind = "nan", sensors = [4], start = 130, end = 145 }},
    {{ kind = "stuck", value = 230, sensors = [3], start = 150, end = 160 }},
    {{ kind = "stuck", value = -50, sensors = [1], start = 165, end = 175 }},
    {{ kind = "stuck", value = 300, sensors = [4], start = 200, end = 202 }},
    {{ kind = "stuck", value = 300, sensors = [2], start = 230, end = 232 }},
]
loss = [{{ share = 0.3, senders = ["{middle}"], start = 20, end = 60 }}]
kill = [{{ gateway = "{last}", start = 210 }}]
[safety]
rate_limit = 40
sensor_low = 5
sensor_high = 220
trip_high = 250
runaway = "off"
"""


def faults_file(folder, text):
    (folder / "faults.toml").write_text(text)
    return folder / "faults.toml"


@pytest.mark.system
@pytest.mark.parametrize("law", ["static", "observer"])
def test_in_lockstep_the_c_gives_the_commands_of_the_core(law, tmp_path):
    design = plate_design(law, (6, 1), neighbours=3)
    configs, _ = configs_of(design, 3, None, None)
    owners = {n: c.name for c in configs for n in c.sensors.tolist()}
    name = owners[2]
    faults = faults_file(tmp_path, ORDEAL.format(middle=name, last=owners[5]))
    code = bandlq.generate_code(design, tmp_path / "c", gateways=3, safety=faults)
    programs = {name: gateway_program(code.folders[name])}
    run = run_hil(design, tmp_path / "run", gateways=3, steps=250, faults=faults, external=programs)

    expected = bandlq.simulate(design, 250, gateways=3, faults=faults)
    np.testing.assert_allclose(run.trace.u, expected.u, rtol=0, atol=1e-7)
    np.testing.assert_array_equal(run.trace.modes, expected.modes)
    u = run.trace.u
    assert (u[0, 2], u[10, 2]) == (40, 200)
    assert np.flatnonzero(u[:, 3])[-1] == 199  # the neighbour's trip holds the C
    assert np.flatnonzero(u[:, 1])[-1] == 229  # and the C's holds a neighbour
    status = run.record["gateway_status"][name]
    assert (status["exit_status"], status["settings_checked"]) == (0, True)
    assert [alarm["subject"] for alarm in status["alarms"]] == ["sensor 'T3'", "sensor 'T5'"]
    assert "only of its modes" in (run.folder / "report.html").read_text()


@pytest.fixture(scope="module")
def slow():
    return slow_design()


@pytest.fixture(scope="module")
def programs(slow, tmp_path_factory):
    """Two gateways in single precision, whose sensors trip at 5."""
    folder = tmp_path_factory.mktemp("code")
    safety = faults_file(folder, "[safety]\ntrip_high = 5")
    code = bandlq.generate_code(slow, folder / "c", gateways=2, single=True, safety=safety)
    return {name: gateway_program(each, ["-O1"], "clang") for name, each in code.folders.items()}


@pytest.mark.system
def test_a_fleet_of_c_alone_survives_a_kill_and_fails_for_a_trip(slow, programs, tmp_path):
    script = """kill = [{ gateway = "g1", start = 30, end = 50 }]
    sensor = [{ kind = "stuck", value = 6, sensors = [0], start = 90 }]
    safety = { trip_high = 5 }"""
    faults = faults_file(tmp_path, script)
    run = run_hil(slow, tmp_path / "run", gateways=2, steps=100, faults=faults, external=programs)
    expected = bandlq.simulate(slow, 100, gateways=2, faults=faults)
    np.testing.assert_allclose(run.trace.u, expected.u, rtol=0, atol=1e-4 * 5.5)
    assert [check["name"] for check in run.record["checks"] if not check["passed"]] == ["alarms"]


@pytest.mark.system
def test_the_user_starts_one_of_a_fleet_against_the_wall_clock(slow, tmp_path):
    bandlq.save_design(slow, tmp_path / "design")
    bandlq.deploy(slow, tmp_path / "fleet", gateways=2)
    code = bandlq.generate_code(slow, tmp_path / "c", fleet=tmp_path / "fleet", prefix="oven")
    program = gateway_program(code.folders["g1"])
    options = "--fleet", tmp_path / "fleet", "--external", "g1", "--mode", "realtime"
    with started("hil", tmp_path / "design", *options, "--steps", 80, "--json") as hil:
        arguments = read_until(hil.stderr, "PROGRAM").split()[1:]
        with started(*arguments, program=[program]) as gateway:
            record = json.loads(hil.communicate(timeout=PATIENCE_S)[0])
            assert gateway.wait(PATIENCE_S) == 0
    assert record["error"] is None
    assert record["external"] == {"g1": None}
    assert record["gateway_modes"]["g1"]["normal"] > 40
    assert record["tracking_error"] < 0.1


@pytest.mark.system
@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("safety", "g1 was generated for another [safety]."),
        ("design", "g1 is of the design"),
        ("name", "waits for g1, but a program came as g0."),
        ("crash", "g1 was killed by signal 9 (Killed). Its last line was 'oh dear'."),
        ("absent", "g1 did not come in 0.5 s."),
    ],
)
def test_a_gateway_that_is_of_no_use_ends_the_run(
    case, words, slow, small_design, programs, tmp_path, monkeypatch
):
    monkeypatch.setattr(external, "USER_S", 0.5)
    others = {"name": programs["g0"], "crash": "sh -c 'echo oh dear; kill -9 $$'", "absent": None}
    given = {"g1": others.get(case, programs["g1"])}
    with pytest.raises(RunError, match=re.escape(words)):
        run_hil(small_design if case == "design" else slow, tmp_path, gateways=2, external=given)


@pytest.mark.system
def test_the_program_dies_with_a_run_that_is_killed(slow, programs, tmp_path):
    bandlq.save_design(slow, tmp_path / "design")
    options = "--gateways", 2, "--faults", faults_file(tmp_path, "[safety]\ntrip_high = 5")
    options += "--external", f"g1={programs['g1']}", "--mode", "realtime", "--steps", 10_000
    with started("hil", tmp_path / "design", *options) as hil:
        read_until(hil.stderr, "Step ")
        children = hil.children(recursive=True)
        assert "gateway" in [each.name() for each in children]
        hil.kill()
    alive = psutil.wait_procs(children, PATIENCE_S)[1]
    assert not alive


def test_a_fingerprint_tells_what_differs(small_design, tmp_path):
    def g1(gateways=2, safety=None):
        path = safety and faults_file(tmp_path, f"[safety]\n{safety}")
        configs, _ = configs_of(small_design, gateways, None, path)
        return configs[1]

    ours = g1()
    assert difference(ours, fingerprint(g1(safety='hold_periods = 8\nrunaway = "off"'))) is None
    for other, words in (
        (g1(3), "partition"),
        (replace(ours, period_s=1.0), "period"),
        (g1(safety="rate_limit = 1"), "[safety]"),
        (g1(safety="trip_low = -9"), "[safety]"),
        (replace(ours, law=replace(ours.law, high=ours.law.high + 1)), "limits"),
    ):
        assert words in difference(ours, fingerprint(other))


@pytest.mark.parametrize(
    ("options", "script", "words"),
    [
        ({"external": {"g7": None}}, "", "names 'g7', but the run has g0 and g1"),
        ({"external": ["g1"]}, "", "must map names to programs"),
        ({"external": {"g1": "./no-such-program"}}, "", "missing or not executable"),
        ({"external": {"g1": ""}}, "", "lacks a program"),
        ({"transport": "zmq"}, "", "needs MQTT"),
        ({"io": "modbus"}, "", "not from devices"),
        ({"recipe": ([0, 1], [1, 1.1])}, "", "A recipe cannot go"),
        ({}, "[[setpoint]]\nvalue = 0.5\nstart = 5", "sealed order"),
        ({}, "[[loss]]\nshare = 0.1", "Leave g1 out of the receivers"),
        ({}, "[[partition]]\ngateways = ['g0']", "Leave g1 out of the receivers"),
        ({}, "[[kill]]\ngateway = 'g1'\nstart = 5", "since you start it"),
        ({"mode": "realtime"}, "[[kill_broker]]\nstart = 5\nend = 9", "also pass through"),
    ],
)
def test_what_it_cannot_take_part_in_is_refused(small_design, options, script, words, tmp_path):
    faults = faults_file(tmp_path, script) if script else None
    options = {"external": {"g1": None}, "faults": faults} | options
    with pytest.raises(InputError, match=re.escape(words)):
        run_hil(small_design, tmp_path / "run", gateways=2, steps=20, **options)
    assert not (tmp_path / "run").exists()


def test_the_command_line_names_each_gateway_once():
    assert external.parse_external(["a", "b=./p --k=1"]) == {"a": None, "b": "./p --k=1"}
    with pytest.raises(InputError, match="names a twice"):
        external.parse_external(["a", "a=./p"])
    with pytest.raises(InputError, match="as in g1=code/gateway"):
        external.parse_external(["code/gateway"])
