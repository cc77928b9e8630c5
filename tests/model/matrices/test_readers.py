import io

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

from bandlq import InputError, load_plant, read_matrix, save_plant
from tests.support.plants import square_plate

M = np.array([[4.0, -1.5, 0.0], [-1.5, 3.0, 2.0], [0.0, 2.0, 1e-9]])
WRITERS = {
    "v5": lambda file: scipy.io.savemat(file, {"M": sp.csc_array(M)}),
    "v7": lambda file: scipy.io.savemat(file, {"M": sp.csc_array(M)}, do_compression=True),
    "v7 dense": lambda file: scipy.io.savemat(file, {"M": M}, do_compression=True),
    "mtx": lambda file: scipy.io.mmwrite(file, sp.coo_array(M), symmetry="general"),
    "mtx one triangle": lambda file: scipy.io.mmwrite(file, sp.coo_array(M), symmetry="symmetric"),
    "mtx dense": lambda file: scipy.io.mmwrite(file, M),
    "npz dense": lambda file: np.savez(file, M=M),
    "npz csc": lambda file: sp.save_npz(file, sp.csc_matrix(M)),
    "npz coo": lambda file: sp.save_npz(file, sp.coo_array(M)),
}
MARKET = "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1.5\n2 2 -2.5e1\n"


def content(form):
    file = io.BytesIO()
    WRITERS[form](file)
    return file.getvalue()


@pytest.mark.parametrize("form", WRITERS)
def test_each_format_is_read_whatever_its_suffix(form, tmp_path):
    path = tmp_path / "matrix.gz"
    path.write_bytes(content(form))
    np.testing.assert_array_equal(read_matrix(path).toarray(), M)


@pytest.mark.parametrize("form", WRITERS)
def test_a_file_cut_short_is_refused(form, tmp_path):
    path, whole = tmp_path / "matrix", content(form)
    path.write_bytes(whole[: -len(whole) // 4])
    with pytest.raises(InputError, match=r"matrix: .*damaged or cut short"):
        read_matrix(path)


@pytest.mark.parametrize(
    "text",
    [
        MARKET.replace("\n", "\r\n").encode(),
        MARKET.encode("utf-8-sig"),
        MARKET.encode("utf-16"),
        MARKET.rstrip().encode(),
        MARKET.replace("real", "integer").encode(),
        MARKET.replace("e1", "E+01").encode(),
        MARKET.replace("\n2 2 2", "\n% 20 °C, 1,5 D\n2 2 2").encode("cp1252"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no line end")
def test_matrix_market_as_other_systems_save_it(text, tmp_path):
    (tmp_path / "m").write_bytes(text)
    np.testing.assert_array_equal(read_matrix(tmp_path / "m").toarray(), np.diag([1.5, -25]))


@pytest.mark.parametrize("value", ["-2,5", "-2.5D+01", "-2.5 kg"])
def test_a_number_that_would_be_read_in_part_is_refused(value, tmp_path):
    (tmp_path / "m").write_text(MARKET.replace("-2.5e1", value))
    with pytest.raises(InputError, match="Line 4"):
        read_matrix(tmp_path / "m")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"Dear reader,\nno numbers here.\n", "not one that bandlq reads"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "v7.3 file is damaged"),
        (MARKET.replace("2 2 -", "3 2 -").encode(), "Line 4"),
    ],
)
def test_an_unreadable_file_is_named(data, message, tmp_path):
    (tmp_path / "model").write_bytes(data)
    with pytest.raises(InputError, match=f"model: .*{message}"):
        read_matrix(tmp_path / "model")


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "model.npz", A=np.array(Trap()))
    with pytest.raises(InputError, match="never unpickles"):
        load_plant(tmp_path / "model.npz")
    assert not (tmp_path / "sprung").exists()


def test_an_index_outside_the_matrix_is_refused(tmp_path):
    parts = {"data": [1.0], "indices": [10**6], "indptr": [0, 1], "shape": [1, 1]}
    np.savez(tmp_path / "m.npz", **{f"A.{name}": value for name, value in parts.items()})
    with pytest.raises(InputError, match="damaged"):
        read_matrix(tmp_path / "m.npz")


def test_one_of_several_variables_must_be_named(tmp_path):
    np.savez(tmp_path / "m.npz", M=M, K=2 * M)
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.npz", "K").toarray(), 2 * M)
    with pytest.raises(InputError, match="holds M, K"):
        read_matrix(tmp_path / "m.npz")


def test_a_saved_plant_loads_unchanged(tmp_path):
    plant = square_plate(4, wind=3)
    save_plant(plant, tmp_path / "plant")
    loaded = load_plant(tmp_path / "plant")
    for name in "ABCE":
        assert (getattr(loaded, name) != getattr(plant, name)).nnz == 0


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("ABCM", "an M but no E"),
        ("ABCD", "feedthrough"),
        ("MKBC", "output or the damping"),
        ("AB", "no C"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(names, message, tmp_path):
    np.savez(tmp_path / "m.npz", **dict.fromkeys(names, np.eye(2)))
    with pytest.raises(InputError, match=message):
        load_plant(tmp_path / "m.npz")


@pytest.mark.parametrize(("name", "dc_gain"), [("heat", 0.0561042), ("pde", 10.835824)])
def test_slicot_models_have_their_known_gain(name, dc_gain, shared):
    plant = load_plant(shared / f"data/slicot/{name}.mat")
    found = -plant.C @ la.solve(plant.A.toarray(), plant.B.toarray())
    assert found.item() == pytest.approx(dc_gain, rel=1e-6)


def test_the_beam_has_its_known_frequencies(shared):
    plant = load_plant(shared / "data/beam/LF10.mat")
    squares = la.eigvalsh(-plant.A[18:, :18].toarray(), plant.E[18:, 18:].toarray())
    np.testing.assert_allclose(squares[:2] ** 0.5 / (2 * np.pi), [196.3505, 785.4490], rtol=1e-6)


def test_heat3d_alone_is_not_taken_for_a_plant(shared):
    with pytest.raises(InputError, match="has no B"):
        load_plant(shared / "data/heat3d/dirichlet3D.mat")
