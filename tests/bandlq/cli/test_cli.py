import ast
import inspect
import json
import re
import shutil

import numpy as np
import pytest
import scipy.io
import tomli_w
from typer.testing import CliRunner

import bandlq
from bandlq.cli import app
from tests.support import oracle, processes
from tests.support.plants import square_plate

PROBLEM = '[model]\nfile = "plate.mat"\n[control]\nsetpoint = 2\nneighbours = 5\n'
PLATE = square_plate(6)


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def write_problem(folder, text=PROBLEM, **matrices):
    matrices = {name: getattr(PLATE, name) for name in "ABCE"} | matrices
    scipy.io.savemat(folder / "plate.mat", matrices)
    (folder / "plate.toml").write_text(text)
    return folder / "plate.toml"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_design_says_in_words_what_it_measured(tmp_path):
    result = invoke("design", write_problem(tmp_path), "-o", tmp_path / "out")
    design, text = bandlq.load_design(tmp_path / "out"), " ".join(result.stdout.split())
    best = np.trace(oracle.optimum(PLATE)[1])
    gap, idle = (oracle.cost(PLATE, k * design.K @ PLATE.C) / best - 1 for k in (1, 0))
    assert "Each actuator hears 5 sensors" in text
    assert "The loop is stable: the energy" in text
    assert f"{100 * gap:.2g}% above the optimum. No control is {100 * idle:.2g}% above" in text
    assert f"misses it by {np.sqrt(np.mean((design.y_ss - 2) ** 2)):.2g} rms" in text
    assert f"Period {1000 * design.period:g} ms" in text
    assert "Newton step" in result.stderr


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        ({"method": "cgls", "w": 0, "Z0": "guess", "newton_steps": 9}, 'w = 0 in . .* "cgls"'),
        (
            {"method": "gradient", "hops": 1, "p": 9, "q": 9, "k1": 2, "k2": 2},
            "1 hop .* too narrow",
        ),
        ({"w": 0}, "pattern of w = 0 in . Newton steps. "),
    ],
)
def test_the_problem_file_chooses_the_method_and_its_parameters(tmp_path, solver, words):
    guess = np.linspace(20, 90, 36)
    problem = write_problem(tmp_path, PROBLEM + tomli_w.dumps({"solver": solver}), guess=guess)
    result = invoke("design", problem, "-o", tmp_path / "out")
    design = bandlq.load_design(tmp_path / "out")
    expected = bandlq.lqr(PLATE, **solver | {"Z0": guess if "Z0" in solver else None})
    assert oracle.relative_error(design.F, expected.F) < 1e-12
    assert (design.solver.method, design.solver.w) == (expected.method, solver.get("w"))
    assert re.search(words, " ".join(result.stdout.split()))


@pytest.mark.system
def test_the_sweep_is_drawn_and_its_picture_goes_with_the_design(tmp_path):
    problem, out = write_problem(tmp_path), tmp_path / "out"
    figures = json.loads(invoke("design", problem, "-o", out, "--sweep", "--json").stdout)
    assert [point["neighbours"] for point in figures["sweep"]] == [1, 2, 4, 5, 8, 16, 18]
    assert figures["sweep"][3]["gap"] == figures["cost"]["gap"]
    assert bandlq.load_design(out).sweep[0].gap == figures["sweep"][0]["gap"]
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")
    invoke("design", problem, "-o", out)
    assert not (out / "sweep.png").exists()
    (out / "sweep.png").write_text("mine")
    assert invoke("design", problem, "-o", out, "--sweep").exit_code == 2
    invoke("design", problem, "-o", out)
    assert (out / "sweep.png").read_text() == "mine"


@pytest.mark.system
def test_with_json_standard_output_is_one_object(tmp_path):
    ran = processes.bandlq("design", write_problem(tmp_path), "-o", tmp_path / "out", "--json")
    figures = json.loads(ran.stdout)
    assert figures["period"] == bandlq.load_design(tmp_path / "out").period
    assert (figures["stable"], figures["neighbours"]["max"]) == (True, 5)
    ran = processes.bandlq("design", tmp_path / "none.toml", "-o", tmp_path / "out", "--json")
    assert ran.returncode == 2
    assert ran.stderr == f"error: {json.loads(ran.stdout)['error']}\n"


@pytest.mark.parametrize(
    ("text", "matrices", "status", "message"),
    [
        (PROBLEM, {"B": PLATE.B[:-1]}, 2, "B has 35 rows but A has 36"),
        (PROBLEM, {"A": PLATE.A * np.nan}, 2, "A holds NaN"),
        (PROBLEM, {"E": np.ones((36, 36))}, 2, "E is singular"),
        (PROBLEM + "[weights]\nR = 0", {}, 2, "R must be positive"),
        (PROBLEM.replace("plate.mat", "lost.mat"), {}, 2, "lost.mat: There is no such file"),
        (PROBLEM + "perod = 1", {}, 2, "Did you mean period"),
        (PROBLEM + '[solver]\nmethod = "best"', {}, 2, "method must be one of"),
        (PROBLEM + '[solver]\nmethod = "cgls"\nq = 9', {}, 2, "q is a parameter of method"),
        (PROBLEM + '[solver]\nmethod = "cgls"', {"A": PLATE.A + 60 * PLATE.E}, 1, "not stabilise"),
        (PROBLEM + "max_gap = 1e-5", {}, 1, "up to 5 meets max_gap = 1e-05. The best is"),
        (PROBLEM + "period = 10\n[weights]\nQ = 100", {}, 1, "sampled loop is unstable"),
        (PROBLEM, {"A": PLATE.E}, 1, "no stabilising solution"),
    ],
)
def test_a_failure_is_one_message_and_leaves_the_design_alone(
    design_folder, tmp_path, text, matrices, status, message
):
    out = shutil.copytree(design_folder, tmp_path / "out")
    result = invoke("design", write_problem(tmp_path, text, **matrices), "-o", out)
    assert (result.exit_code, result.stdout) == (status, "")
    lines = result.stderr.splitlines()
    assert message in lines[-1]
    assert len(lines) == 1 or status == 1  # bad input is refused before any progress
    assert contents(out) == contents(design_folder)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hil DIR --gateways 73", "72 actuators, too few"),
        ("hil DIR --gateways 0", "at least 1"),
        ("hil DIR --gateways many", "per-actuator"),
        ("hil DIR --steps 0", "steps must be"),
        ("hil DIR --steps 1000000000000", "Run fewer steps"),
        ("hil DIR --period nan", "period must be positive"),
        ("hil DIR --mode fast", "lockstep or realtime"),
        ("hil DIR --transport can", "zmq or mqtt"),
        ("hil DIR --io sysfs", "simulator, modbus or mqtt"),
        ("hil DIR --io modbus --mode lockstep", "use --mode realtime"),
        ("hil DIR --transport zmq --broker mqtt://127.0.0.1", "--broker is for MQTT"),
        ("hil DIR --broker tcp://127.0.0.1:1", "must look like mqtt://"),
        ("hil DIR --broker mqtt://broker.invalid", "pass --allow-insecure"),
        ("hil DIR --junit DIR/design.json", "no JUnit report"),
        ("hil DIR/nowhere", "no such folder"),
        ("plant DIR --listen tcp://*:5600", "--allow-insecure"),
        ("node DIR/none.toml", "Cannot read none.toml"),
        ("node DIR/design.json", "not valid TOML"),
    ],
)
def test_bad_arguments_exit_with_2_and_write_nothing(design_folder, arguments, message):
    before = contents(design_folder)
    result = invoke(*(word.replace("DIR", str(design_folder)) for word in arguments.split()))
    assert result.exit_code == 2
    assert message in result.stderr
    assert contents(design_folder) == before


def test_the_demo_does_not_overwrite_an_edited_problem(tmp_path):
    write_problem(tmp_path)
    assert invoke("demo", "--out", tmp_path).exit_code == 2
    assert (tmp_path / "plate.toml").read_text() == PROBLEM


def test_type_checkers_and_programs_see_the_same_public_names():
    imports = [
        node
        for node in ast.walk(ast.parse(inspect.getsource(bandlq)))
        if isinstance(node, ast.ImportFrom)
    ]
    declared = {name.asname: node.module for node in imports for name in node.names if name.asname}
    homes = {name: getattr(bandlq, name).__module__ for name in bandlq.__all__}
    assert declared == homes | dict.fromkeys(("models", "paper", "watch"), "bandlq")
