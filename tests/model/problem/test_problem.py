import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from bandlq import InputError, load_problem
from tests.support.plants import rod

K = -rod(6).A.toarray()
CAPACITY = np.diag(np.arange(1.0, 7))
MODEL = '[model]\nfile = "heat.mat"\nE = "C"\nA = "-K"\n'
PLACED = MODEL + "[actuators]\nnodes = [4, 0]\n[sensors]\nfraction = 0.5\n"


@pytest.fixture
def load(tmp_path):
    variables = {"K": sp.csc_array(K), "C": CAPACITY, "profile": [1, 2, 3]}
    scipy.io.savemat(tmp_path / "heat.mat", variables)

    def load(text, encoding="utf-8"):
        (tmp_path / "heat.toml").write_bytes(text.encode(encoding))
        return load_problem(tmp_path / "heat.toml")

    return load


def test_every_key_takes_effect(load):
    problem = load(
        MODEL
        + """
        [actuators]
        nodes = [4, 0]
        gain = [2, 3]
        limits = [0, [5, inf]]
        [sensors]
        nodes = [1, 5, 2]
        [weights]
        Q = [1, 2, 3]
        R = 7
        [control]
        setpoint = "-profile"
        neighbours = 2
        period = 0.25
        law = "auto"
        settling_time = 90
        [solver]
        method = "galerkin"
        hops = 3
        """
    )
    np.testing.assert_array_equal(problem.plant.A.toarray(), -K)
    np.testing.assert_array_equal(problem.plant.E.toarray(), CAPACITY)
    np.testing.assert_array_equal(problem.plant.B @ [1, 10], [30, 0, 0, 0, 2, 0])
    np.testing.assert_array_equal(problem.plant.C @ np.arange(6), [1, 5, 2])
    np.testing.assert_array_equal(problem.weights.Q.diagonal(), [1, 2, 3])
    np.testing.assert_array_equal(problem.weights.R.diagonal(), [7, 7])
    np.testing.assert_array_equal([problem.limits.low, problem.limits.high], [[0, 0], [5, np.inf]])
    np.testing.assert_array_equal(problem.setpoint, [-1, -2, -3])
    assert (problem.neighbours, problem.period) == (2, 0.25)
    assert (problem.law, problem.settling_time) == ("auto", 90)
    assert (problem.method, problem.hops) == ("galerkin", 3)


def test_a_seed_always_picks_the_same_nodes(load):
    # A stored problem file must go on meaning the same plant.
    picked = [list(load(f"{PLACED}seed = {seed}").plant.C.indices) for seed in (1, 2, 7)]
    assert picked == [[1, 2, 4], [0, 1, 3], [3, 4, 5]]


def test_matrices_may_be_files_of_their_own(load, tmp_path):
    (tmp_path / "parts").mkdir()
    scipy.io.mmwrite(tmp_path / "parts/stiffness.mtx", sp.coo_array(K))
    sp.save_npz(tmp_path / "parts/in.npz", sp.csr_array(np.eye(6, 2)))
    text = '[model]\nA = "-parts/stiffness.mtx"\nB = "parts/in.npz"\n[sensors]\nnodes = [0]'
    plant = load(text).plant
    np.testing.assert_array_equal(plant.A.toarray(), -K)
    np.testing.assert_array_equal(plant.B.toarray(), np.eye(6, 2))


def test_a_second_order_model_is_pushed_by_forces_and_held_still(load):
    text = PLACED.replace('E = "C"\nA = "-K"', 'M = "C"').replace("fraction = 0.5", "nodes = [2]")
    problem = load(text + "[control]\nsetpoint = 3")
    assert list(problem.plant.B.T.tocsr().indices) == [10, 6]
    assert list(problem.plant.C.indices) == [2, 8]
    assert list(problem.setpoint) == [3, 0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(load, encoding):
    assert load(("# 20 °C\n" + PLACED).replace("\n", "\r\n"), encoding).plant.actuators == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLACED + "[control]\nneighbors = 3", "Unknown key neighbors.*Did you mean neighbours"),
        (PLACED + "[weights]\nq = 3", "Did you mean Q"),
        (PLACED + "[weight]\nQ = 3", r"Did you mean \[weights\]"),
        (PLACED + "limits = [0, 1]", r"belongs under \[actuators\]"),
        ("Q = 1\n" + PLACED, r"belongs under \[weights\]"),
        ("weights = 1\n" + PLACED, "must be a table"),
        (PLACED + "[weights\n", "not valid TOML.*line 9"),
        ("", r"no \[model\]"),
        (PLACED.replace("heat.mat", "heta.mat"), "heta.mat: There is no such file"),
        (PLACED.replace('"-K"', '"-stiff"'), "neither a file nor a variable.*K, C, profile"),
        (PLACED.replace('"-K"', "3"), "name in quotes"),
        (PLACED.replace('E = "C"', 'M = "C"'), "either E and A, or M, D and K"),
        (MODEL + "[actuators]\nfraction = 1", "no C"),  # C is the capacity, so not the output
        (PLACED.replace("[4, 0]", "[4, 6]"), r"\[actuators\]: There is no node 6"),
        (PLACED.replace("[4, 0]", "[4, 4]"), "Node 4 is listed more than once"),
        (PLACED.replace("[4, 0]", "[1.5]"), "whole number"),
        (PLACED.replace("0.5", "50"), "at most 1"),
        (PLACED.replace("0.5", "0.01"), "less than one node"),
        (PLACED + "nodes = [1]", "either nodes, or fraction"),
        (PLACED.replace("nodes = [4, 0]", "gain = 2"), "gain has no effect"),
        (PLACED + "[weights]\nR = true", "R must be a number"),
        (PLACED + "[control]\nsetpoint = [1, 2]", "2 values, but there are 3 sensors"),
        (PLACED + "[control]\nsetpoint = nan", "setpoint holds NaN"),
        (PLACED + "[control]\nneighbours = 0", "neighbours must be a whole number"),
        (PLACED + '[control]\nperiod = "10 ms"', "number of seconds"),
        (PLACED + "[control]\nperiod = -1", "period must be positive"),
        (PLACED + '[control]\nlaw = "pid"', 'law must be "static", "observer" or "auto"'),
        (PLACED + '[control]\nsettling_time = "2 min"', "settling_time must be a number of sec"),
        (PLACED + "[control]\nsettling_time = 0", "settling_time must be positive"),
    ],
)
def test_a_mistake_is_named_with_its_file(load, text, message):
    with pytest.raises(InputError, match=rf"heat\.toml: .*{message}"):
        load(text)
