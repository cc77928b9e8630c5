"""Each form of a matrix file, from a writer or a sample that owes nothing to the readers."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from bandlq import InputError, InputWarning, read_matrix
from bandlq_model.matrices import number_lines
from tests.support import exports

S = np.array([[4.0, -1.5, 0, 0], [-1.5, 3, 2, 0], [0, 2, 5, -1], [0, 0, -1, 1e-9]])
SKEW = np.tril(S, -1) - np.triu(S, 1)
WHOLE = np.array([[1, 0, 7], [0, 200, 3]])
BANNER = "%%MatrixMarket matrix "

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(content, *name, **keys):
        (tmp_path / "m.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_matrix(tmp_path / "m.csv", *name, **keys).toarray()

    return read


@pytest.mark.parametrize("write", [exports.mat, exports.mat73], ids=["v5", "v7.3"])
@pytest.mark.parametrize("kind", ["int16", "uint8", "int64", "bool", "float64"])
@pytest.mark.parametrize("store", [np.array, sp.csc_array])
def test_matlab_has_integer_and_logical_matrices_in_structs(read, write, kind, store):
    content = write({"other": np.eye(2), "sys": {"B": store(WHOLE.astype(kind))}})
    np.testing.assert_array_equal(read(content, "sys.B"), WHOLE.astype(kind))


def test_files_that_matlab_itself_wrote_on_either_byte_order():
    folder = Path(scipy.io.matlab.__file__).parent / "tests/data"
    paths = [path for kind in ("sparse", "matrix") for path in folder.glob(f"test{kind}_*.mat")]
    if not paths:
        pytest.skip("this scipy was installed without its test files")
    for path in [*paths, folder / "logical_sparse.mat"]:
        *_, theirs = scipy.io.loadmat(path, spmatrix=False).values()
        assert (read_matrix(path) != sp.csr_array(theirs.astype(float))).nnz == 0, path.name


def test_only_a_variable_that_is_asked_for_has_to_be_a_matrix(read):
    cells = np.array([np.eye(2), "a"], object)
    content = exports.mat({"K": S, "title": "rod", "cells": cells, "runs": np.zeros((2, 2, 2))})
    np.testing.assert_array_equal(read(content, "K"), S)
    for name, message in {"title": "text", "cells": "cell array", "runs": "3 dimensions"}.items():
        with pytest.raises(InputError, match=f"{name} .*{message}"):
            read(content, name)


@pytest.mark.parametrize("store", [np.array, sp.coo_array])
@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (S, {"symmetry": "symmetric"}),
        (SKEW, {"symmetry": "skew-symmetric"}),
        (S, {"symmetry": "hermitian"}),
        (WHOLE, {"field": "integer"}),
    ],
)
def test_matrix_market_in_each_real_form(read, store, matrix, options):
    content = exports.market(store(matrix), **options)
    np.testing.assert_array_equal(read(gzip.compress(content)), matrix)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (BANNER + "coordinate pattern symmetric\n2 2 2\n2 1\n2 2\n", [[0, 1], [1, 1]]),
        (BANNER.upper() + "COORDINATE DOUBLE GENERAL\n\n1 2 1\n\n 1\t2 +.5 \n\n", [[0, 0.5]]),
        (BANNER + "coordinate real general\n1 2 0\n", [[0, 0]]),
        (exports.boeing(S, "RSA"), S),
        (exports.boeing(S, "rsa", rutherford=True), S),
        (exports.boeing(SKEW, "RZA"), SKEW),
        (exports.boeing(S, "PSA"), S != 0),
        (exports.boeing(WHOLE, "RRA"), WHOLE),
        (exports.boeing(S[:3, :3], "RUA", width=1), S[:3, :3]),  # fields that touch
        (exports.boeing(S, "RSA", each=(1, 1, 1), width=14, rhs=[1, 2, 3, 4]), S),  # Ansys's
        ("t\n3 1 1 1\nrua 1 1 1 0\n(2I2) (1I2) (1E9.2)\n 1 2\n 1\n 1.25-120\n", [[1.25e-120]]),
        (exports.boeing(S).replace(b"D+", b"D "), S),
        # Two springs as elements, and then a point that the format implies.
        (
            "springs\n4 1 1 2 0\nRSE 3 2 4 6\n(3I2) (4I2) (3F5.1)\n 1 3 5\n 1 2 3 2\n"
            "  1.0 -1.0  1.0\n  2.0 -2.0  2.0\n",
            [[1, -1, 0], [-1, 3, -2], [0, -2, 2]],
        ),
        ("t\n3 1 1 1\nrua 1 1 1 0\n(2I2) (1I2) (1F6.2)\n 1 2\n 1\n  1250\n", [[12.5]]),
        ("t\n3 1 1 1\niua 1 1 1 0\n(2I2) (1I2) (1I6)\n 1 2\n 1\n  1250\n", [[1250]]),
        ("1 1 2\n1 2 -1\n2 1 -1\n2 2 2\n", [[2, -1], [-1, 2]]),
        (
            exports.dense([[1, 1, 0.5], [2, 1, 3], [1, 2, 4], [3, 3, 0]]),
            [[0.5, 4, 0], [3, 0, 0], [0] * 3],
        ),
        ("2 -1 0\n-1 2 -1\n0 -1 2\n", [[2, -1, 0], [-1, 2, -1], [0, -1, 2]]),
        ('"a","b"\n"1.5","2"\n\n"3","4"\n', [[1.5, 2], [3, 4]]),
        ("1,5\t2\r-3\t4,25\r", [[1.5, 2], [-3, 4.25]]),
        ("1;2;\n;;\n3;4;\n", [[1, 2], [3, 4]]),
        ("1.0-100 2\n", [[1e-100, 2]]),
        (exports.abaqus(S, [(-1, 1), (7, 1), (7, 3), (900, 2)]), S),
        (
            exports.abaqus(S, [(9, 11), (8, 11), (7, 11), (10**9, 11)]),
            S[[2, 1, 0, 3]][:, [2, 1, 0, 3]],
        ),
    ],
    ids=lambda value: "",
)
def test_a_sample_means_what_its_format_says(read, content, expected):
    np.testing.assert_array_equal(read(content), expected)


def test_the_right_hand_side_of_harwell_boeing_has_a_name(read):
    content = exports.boeing(S, "RSA", rhs=[1, 2, 3, 4])
    np.testing.assert_array_equal(read(content, "rhs").ravel(), [1, 2, 3, 4])


@pytest.mark.parametrize("half", [np.tril, np.triu])
def test_one_triangle_is_not_guessed(read, half):
    content = exports.triplets(half(S))
    with pytest.raises(InputError, match=r"triangle only.*symmetric = true"):
        read(content)
    np.testing.assert_array_equal(read(content, symmetric=True), S)
    np.testing.assert_array_equal(read(content, symmetric=False), half(S))


def test_three_columns_are_not_guessed(read):
    content = "1 1 5\n2 2 6\n3 3 7\n"
    with pytest.raises(InputError, match='layout = "dense" or layout = "triplets"'):
        read(content)
    np.testing.assert_array_equal(read(content, layout="triplets"), np.diag([5, 6, 7]))
    np.testing.assert_array_equal(read(content, layout="dense")[:, 2], [5, 6, 7])


def test_a_stray_zero_does_not_shift_every_index(read):
    content = "1 0 2.5\n2 0 3.5\n"
    with pytest.raises(InputError, match=r"Line 1 .*index_base = 0"):
        read(content)
    np.testing.assert_array_equal(read(content, index_base=0), [[0], [2.5], [3.5]])


@pytest.mark.parametrize(
    "content",
    [
        exports.mat({"Z": 1j * S}),
        exports.mat({"Z": sp.csc_array(1j * S)}, format="4"),
        exports.market(sp.coo_array(1j * S)),
        exports.boeing(S, "CUA"),
        exports.WRITERS["npy"](1j * S),
        "1.5+2i 3\n4 5\n",
    ],
    ids=["v5", "v4", "market", "harwell", "npy", "text"],
)
def test_a_complex_matrix_is_refused_by_name(read, content):
    with pytest.raises(InputError, match=r"complex.*real models only"):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BANNER + "coordinate real symmetric\n2 2 2\n2 1 1\n1 2 3\n", "two triangles differ"),
        (BANNER + "coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", "Line 4 is past the 1 entries"),
        (BANNER + "coordinate real general\n2 2 1\n1 1.5 1\n", "Line 3 names column 1.5"),
        (BANNER + "coordinate real general\n2 2 1\n1 1 1.5.3\n", "Line 3 holds '1.5.3'"),
        (BANNER + "coordinate real general\n2 2 1\n1 1 1 9\n", "Line 3 has 4 numbers"),
        (BANNER + "coordinate real general\n2 2 1\n1 1 1e999\n", "Line 3 .* too large"),
        ("1 2\n3 nan\n", "Line 2 holds nan"),
        ("1,2,3,4\n5,,7,8\n", "Line 2 has an empty field"),
        (exports.triplets(S).replace(b"\n3 2 ", b"\n3 2.5 "), "Line 5 does not start with 2 valid"),
        ("# Created by Octave 9\n# name: A\n 1 2\n", "save -v7"),
    ],
    ids=lambda value: "",
)
def test_what_other_parsers_let_pass_is_refused(read, content, message):
    with pytest.raises(InputError, match=rf"m\.csv: .*{message}"):
        read(content)


def test_a_repeated_entry_is_added_with_a_warning(read):
    with pytest.warns(InputWarning, match="1 line repeats"):
        np.testing.assert_array_equal(read("1 1 1.5\n1 1 2.5\n"), [[4]])


@pytest.mark.parametrize(
    "form", ["market", "market array", "triplets with commas", "triplets of Fortran", "abaqus"]
)
def test_a_large_file_is_read_like_a_small_one(read, form, monkeypatch):
    monkeypatch.setattr(number_lines, "_BLOCK", 64)
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((12, 12)) * 10.0 ** rng.integers(-90, 90, (12, 12))
    matrix += matrix.T
    write = exports.WRITERS.get(form, lambda M: exports.abaqus(M, [(n, 1) for n in range(-2, 10)]))
    lines = write(matrix).splitlines(keepends=True)
    with monkeypatch.context() as patch:
        patch.delattr(number_lines, "_any_rows")
        np.testing.assert_array_equal(read(b"".join(lines)), matrix)
    for damage in (b"1.2.3", b"1e", b"- 1", b"1 x", b".", b"1e5.0", b"1-2", b"7 7"):
        broken = lines[60][: lines[60].rfind(b" ") + 1] + damage + b"\n"
        with pytest.raises(InputError, match="Line 61"):
            read(b"".join([*lines[:60], broken, *lines[61:]]))


def test_the_scanner_rounds_as_python_does():
    from bandlq_model.matrices.scanner import scan

    rng = np.random.default_rng(0)
    words = ["-0.0", "1.", ".5", "1e23", "9999999999999999999", "1.9999999999999999", "2.3e-308"]
    for form in ("%r", "%.18e", "%.3e"):
        words += [form % value for value in np.exp(rng.uniform(-700, 700, 20_000)).tolist()]
    for k in range(4):  # exactly halfway between two doubles
        words += [f"{(2 * m + 1) * 5**k}e-{k}" for m in rng.integers(2**52, 2**53, 2000).tolist()]
    text = np.frombuffer("".join(f"{word}\n" for word in words).encode(), np.uint8)
    (values,), _ = scan([text], 0, ord(" "), True)
    assert values.tobytes() == np.array([float(word) for word in words]).tobytes()
