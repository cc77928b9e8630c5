"""A design must not depend on the processor, the number of threads, or rounding."""

import os
import subprocess
import sys

import numpy as np
import pytest

import bandlq
from tests.support.oracle import relative_error
from tests.support.paths import ROOT
from tests.support.plants import changed, rod, square_membrane, square_plate

PROBLEMS = {
    "convection": lambda: (square_plate(20, wind=10), {"Q": 2, "R": 3, "neighbours": 16}),
    "rod": lambda: (rod(60, 2), {"neighbours": 4, "integral": True}),
    "grid": lambda: (bandlq.models.heat((9, 9), "difference", fraction=1), {"neighbours": 7}),
    "drum": lambda: (bandlq.models.membrane((5, 5), fraction=1), {"neighbours": 7}),
    "membrane": lambda: (square_membrane(7, 0.1), {"neighbours": 8}),
    "few inputs": lambda: (square_plate(14, fraction=0.03), {}),
}
SCRIPT = """
import sys, bandlq
from tests.design.test_repeatable import PROBLEMS
for name, problem in PROBLEMS.items():
    plant, keys = problem()
    bandlq.save_design(bandlq.make_design(bandlq.Problem(plant, **keys)), f"{sys.argv[1]}/{name}")
"""


def assert_alike(one, other):
    assert (one.period, one.solver.hops) == (other.period, other.solver.hops)
    assert one.integral == other.integral
    for gain in ("F", "K", "Ki") if one.integral else ("F", "K"):
        assert relative_error(getattr(one, gain), getattr(other, gain)) < 1e-8, gain


@pytest.mark.parametrize("name", ["rod", "grid", "drum"])
def test_rounding_does_not_choose_the_neighbours_on_a_symmetric_mesh(name):
    plant, keys = PROBLEMS[name]()
    A = plant.A.copy()
    errors = 1e-15 * np.random.default_rng(1).standard_normal(A.nnz)
    A.data = A.data * (1 + errors * (A.data != 1))  # a structure is told by its block of ones
    assert_alike(
        *(bandlq.make_design(bandlq.Problem(p, **keys)) for p in (plant, changed(plant, A=A)))
    )


@pytest.mark.system
def test_the_threads_change_no_bit_and_the_vector_units_only_the_last(tmp_path):
    def designs(folder, threads, **variables):
        variables |= {"OPENBLAS_NUM_THREADS": threads, "NUMBA_NUM_THREADS": threads}
        command = [sys.executable, "-c", SCRIPT, tmp_path / folder]
        subprocess.run(command, cwd=ROOT, env=os.environ | variables, check=True)
        return [bandlq.load_design(tmp_path / folder / name) for name in PROBLEMS]

    one = designs("one", "1")
    assert [each.id for each in designs("two", "2")] == [each.id for each in one]
    units = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    plain = designs("plain", "1", NPY_DISABLE_CPU_FEATURES=" ".join(units))
    for pair in zip(one, plain, strict=True):
        assert_alike(*pair)
