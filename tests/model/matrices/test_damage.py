"""Seeded properties of every format, and the limits on size."""

import gzip
import io
import re
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bandlq import InputError, InputWarning, load_plant, read_matrix
from tests.support import exports
from tests.support.exports import WRITERS

HEADED = ("market", "market array", "harwell", "rutherford")
HEADLESS = [form for form in WRITERS if form.startswith(("triplets", "dense"))]
CHECKSUMMED = ("v7", "v7 struct", "market gzip", "market bzip2", "market xz", "npz", "npz sparse")
BARE = [form for form in WRITERS if form.startswith(("v4", "v5", "v7.3", "npy"))]
SAMPLE = np.diag(np.arange(2, 8) / 3) - (np.eye(6, k=1) + np.eye(6, k=-1)) / 7

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "matrix"


def outcome(path, content):
    """The matrix, or the message, which must name the file."""
    path.write_bytes(content)
    try:
        return read_matrix(path).toarray()
    except (InputError, InputWarning) as error:
        message = str(error)
    assert message.startswith(f"{path}: ")
    return message


def places(content, count, start=0):
    return np.random.default_rng(0).integers(start, len(content), count).tolist()


@st.composite
def matrices(draw):
    n = draw(st.sampled_from([2, 4, 6, 7]))
    sizes = st.floats(1e-90, 1e90)
    matrix = draw(arrays(float, (n, n), elements=sizes | sizes.map(float.__neg__), fill=st.just(0)))
    # A file with no header needs its corners, to give its size and to be no triangle.
    matrix[[0, 0, -1, -1], [0, -1, 0, -1]] = draw(sizes), 0.1, -0.3, draw(sizes)
    return matrix


@settings(max_examples=10)
@given(matrices())
def test_what_is_written_reads_back_equal(path, matrix):
    for form, write in WRITERS.items():
        np.testing.assert_array_equal(outcome(path, write(matrix)), matrix, form)


@pytest.mark.parametrize("form", [*HEADED, *CHECKSUMMED, *BARE])
def test_a_file_that_knows_its_length_is_refused_wherever_it_is_cut(path, form):
    content = WRITERS[form](SAMPLE)
    for end in [*places(content[:-1], 12, start=1), len(content) - 2]:
        found = outcome(path, content[:end])
        assert isinstance(found, str), end
        assert form not in HEADED or re.search(r"[Ll]ine \d", found)


@pytest.mark.parametrize("form", HEADLESS)
def test_a_model_from_a_file_with_no_header_is_refused_wherever_it_is_cut(tmp_path, form):
    content = WRITERS[form](SAMPLE)
    ends = [match.end() for match in re.finditer(b"\n", content[:-2])]
    for name, matrix in {"E": np.eye(6), "B": np.ones((6, 1)), "C": np.ones((1, 6))}.items():
        (tmp_path / f"m.{name}").write_bytes(WRITERS["npy"](matrix))
    for end in ends + places(content[:-4], 6, start=1):
        (tmp_path / "m.A").write_bytes(content[:end])
        with pytest.raises(InputError, match=r"m\.A"):
            load_plant(tmp_path / "m.A")


@pytest.mark.parametrize("form", [*HEADED, *HEADLESS])
def test_a_stray_character_among_the_numbers_is_found_by_its_line(path, form):
    content = WRITERS[form](SAMPLE)
    encoding = "utf-16" if "UTF-16" in form else "ascii"
    text = content.decode(encoding)
    digits = [match.start() for match in re.finditer(r"(?<=\d{3})\d(?=\d{3})", text)]
    for at, stray in zip(places(digits, 8), 'x\0%?é#"-', strict=True):
        at = digits[at]
        found = outcome(path, (text[:at] + stray + text[at + 1 :]).encode(encoding, "replace"))
        assert f"Line {text.count(chr(10), 0, at) + 1} " in found


@pytest.mark.parametrize("form", [*CHECKSUMMED, *BARE])
def test_a_changed_byte_never_crashes_and_never_passes_a_checksum(path, form):
    content = WRITERS[form](SAMPLE)
    for at in places(content, 10 if "7.3" in form else 40):
        found = outcome(path, content[:at] + bytes([content[at] ^ 0x7A]) + content[at + 1 :])
        if form in CHECKSUMMED and not isinstance(found, str):
            np.testing.assert_array_equal(found, SAMPLE)


def test_each_type_code_of_a_matlab_file_is_checked(path):
    content = exports.mat({"M": exports.sp.csc_array(SAMPLE)})
    for at in (128, 136, 152, 176):  # the variable, its flags, its size and its rows
        assert "damaged" in outcome(path, content[:at] + b"\x7f" + content[at + 1 :])


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return exports.written(lambda file: np.lib.format.write_array_header_1_0(file, header))


def zip_that_claims(size):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("A.npy", npy_header((size // 8,)))
        archive.filelist[0].file_size = size
    return file.getvalue()


def hdf5_of_unwritten_chunks():
    file = io.BytesIO(exports.mat73({}))
    with h5py.File(file, "a") as hdf5:
        array = hdf5.create_dataset("A", (10**6, 10**6), "f8", chunks=(10, 10))
        array.attrs["MATLAB_class"] = np.bytes_("double")
    return file.getvalue()


def mat_that_claims(size):
    packed = zlib.compress(struct.pack("<II", 14, size) + bytes(999))
    return exports.mat({})[:128] + struct.pack("<II", 15, len(packed)) + packed


CLAIMS = {
    "market entries": lambda: b"%%MatrixMarket matrix coordinate real general\n9 9 1000000000000\n",
    "market rows": lambda: b"%%MatrixMarket matrix coordinate real general\n1000000000000 9 0\n",
    "market array": lambda: b"%%MatrixMarket matrix array real general\n1000000 1000000\n1\n",
    "harwell": lambda: b"t\n3 1 1 1 0\nRUA 9 9 1000000000000 0\n(2I2) (1I2) (1F6.2)\n",
    "triplets": lambda: b"1 1 1.5\n1000000000000 1 2.5\n",
    "v4": lambda: struct.pack("<5I", 0, 10**6, 10**6, 0, 2) + b"A\0",
    "v7": lambda: mat_that_claims(2**32 - 8),
    "v7.3": hdf5_of_unwritten_chunks,
    "npy": lambda: npy_header((10**6, 10**6)),
    "npz": lambda: zip_that_claims(2**31),
    "npz shape": lambda: exports.written(
        lambda file: np.savez(file, format="coo", shape=[10**12, 1], data=[], row=[], col=[])
    ),
    "gzip": lambda: gzip.compress(bytes(2**23)) * 4096,
}


@pytest.mark.parametrize("claim", CLAIMS)
def test_a_small_file_past_the_limits_is_refused_before_it_is_unpacked(path, claim):
    content = CLAIMS[claim]()
    tracemalloc.start()
    try:
        assert "past the limit" in outcome(path, content)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


def test_the_limits_leave_room_for_millions_of_states(path):
    path.write_text(
        "%%MatrixMarket matrix coordinate real general\n5000000 5000000 1\n5000000 1 2\n"
    )
    assert read_matrix(path)[4_999_999, 0] == 2
