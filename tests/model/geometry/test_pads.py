"""Pads on a user's own mesh, against their moments and against sampling."""

import meshio
import numpy as np
import pytest
import skfem
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation
from skfem.io.meshio import to_meshio

from bandlq import InputError, load_plant, save_plant
from bandlq_model.notes import Doubt

UNIT = {"materials": {"conductivity": 1, "capacity": 1}}
TICKS = np.array([0, 0.13, 0.4, 0.55, 0.8, 1.0])


def with_pads(folder, mesh, at, pad, boundaries=None, **keys):
    if not isinstance(mesh, meshio.Mesh):
        points = np.pad(mesh.p.T, ((0, 0), (0, 3 - mesh.dim())))
        mesh = meshio.Mesh(points, to_meshio(mesh, encode_cell_data=False).cells)
    meshio.write(folder / "m.vtu", mesh)
    flat = mesh.cells[0].dim == 2
    boundaries = boundaries or {"faces" if flat else "default": {"h": 1}}
    pads, keys = {"at": at, "pad": pad}, keys | ({"thickness": 0.1} if flat else {})
    return load_plant(
        folder / "m.vtu", actuators=pads, sensors=pads, boundaries=boundaries, **UNIT | keys
    )


def shaken(kind, seed):
    mesh = kind.init_tensor(TICKS, TICKS)
    inner = ((mesh.p > 0) & (mesh.p < 1)).all(axis=0)
    return kind(
        mesh.p + inner * np.random.default_rng(seed).uniform(-0.03, 0.03, mesh.p.shape), mesh.t
    )


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad])
@pytest.mark.parametrize("pad", [[0.37, 0.21], [0.01, 0.02], 0.43], ids=str)
def test_a_pad_is_the_mean_over_its_area(tmp_path, kind, pad):
    mesh, middle = shaken(kind, 1), np.array([0.47, 0.62])
    plant = with_pads(tmp_path, mesh, [middle], pad)
    ticks = (np.arange(120) + 0.5) / 120 - 0.5
    spots = np.reshape(np.meshgrid(ticks, ticks), (2, -1))
    spots = spots if isinstance(pad, list) else spots[:, np.hypot(*spots) < 0.5]
    probes = skfem.Basis(mesh, mesh.elem()).probes((middle + spots.T * pad).T)
    np.testing.assert_allclose(plant.C.toarray()[0], np.ravel(probes.mean(axis=0)), atol=3e-4)
    np.testing.assert_allclose(plant.C @ plant.mesh.points, [middle], atol=1e-9)
    assert plant.B.sum() == pytest.approx(1, abs=1e-12)
    assert (plant.B.T != plant.C).nnz == 0
    outline = plant.mesh.surface.actuator_outlines
    around = 2 * sum(pad) if isinstance(pad, list) else np.pi * pad
    assert np.linalg.norm(np.diff(outline, axis=1), axis=2).sum() == pytest.approx(around, 1e-3)


@pytest.mark.parametrize("kind", [skfem.MeshTet, skfem.MeshHex])
@pytest.mark.parametrize(
    ("middle", "sides"),
    [
        ([0.5, 0.4, 0.02], [0.6, 0.01, 0]),
        ([0.5, 0.4, 0], [0.6, 0.01, 0]),
        ([1, 0.4, 0.01], [0, 0.6, 0.01]),
    ],
    ids=["top", "bottom", "wall"],
)
def test_a_pad_stays_on_its_own_face_of_a_thin_solid(tmp_path, kind, middle, sides):
    plant = with_pads(tmp_path, kind.init_tensor(TICKS, TICKS, [0, 0.02]), [middle], [0.6, 0.01])
    np.testing.assert_allclose(plant.C @ plant.mesh.points, [middle], atol=1e-9)
    across = sides.index(0)
    assert set(plant.mesh.points[plant.C.indices, across]) == {middle[across]}
    outline = plant.mesh.surface.sensor_outlines.reshape(-1, 3)
    np.testing.assert_allclose(np.ptp(outline, axis=0), sides, atol=1e-9)


def test_a_pad_on_a_tilted_face_keeps_its_size(tmp_path):
    box = skfem.MeshTet.init_tensor(TICKS, TICKS, [0, 0.1])
    turn = Rotation.from_rotvec([0.4, -0.7, 1.1])
    middle = turn.apply([0.5, 0.45, 0.1])
    plant = with_pads(tmp_path, skfem.MeshTet(turn.apply(box.p.T).T.copy(), box.t), [middle], 0.5)
    np.testing.assert_allclose(plant.C @ plant.mesh.points, [middle], atol=1e-9)
    outline = plant.mesh.surface.sensor_outlines
    np.testing.assert_allclose(np.linalg.norm(outline - middle, axis=2), 0.25, rtol=1e-3)


def test_a_pad_wraps_onto_a_tube_by_its_true_width(tmp_path):
    angle, z = np.reshape(np.meshgrid(np.linspace(-3, 3, 121), np.linspace(0, 1, 11)), (2, -1))
    cells = [("triangle", Delaunay(np.column_stack([angle, z])).simplices)]
    tube = meshio.Mesh(np.column_stack([np.cos(angle), np.sin(angle), z]), cells)
    plant = with_pads(tmp_path, tube, [[1, 0, 0.5]], [1.6, 0.2])
    assert (plant.C @ angle**2)[0] == pytest.approx(1.6**2 / 12, rel=0.02)


@pytest.mark.parametrize(
    ("mesh", "at", "message"),
    [
        (
            shaken(skfem.MeshQuad, 2),
            [0.95, 0.5],
            "actuator 1: 25% of its pad of 0.2 × 0.1 m is off",
        ),
        (shaken(skfem.MeshTri, 2), [1.5, 0.5], r"actuator 1: \(1.5, 0.5\) is 0.5 m off"),
        (skfem.MeshTri.init_lshaped(), [0, -0.025], "actuator 1: 12% of its pad"),
        (skfem.MeshHex.init_tensor(*[TICKS] * 3), [0.95, 0.5, 1], "actuator 1: 25% of its pad"),
        (
            skfem.MeshHex.init_tensor(*[TICKS] * 3),
            [0.5, 0.5, 0.5],
            "actuator 1: .* off the surface",
        ),
    ],
    ids=["over the edge", "beyond", "over a notch", "round an edge", "inside"],
)
def test_a_pad_that_is_partly_off_the_body_is_named(tmp_path, mesh, at, message):
    good = [0.5, -0.5] if at[0] == 0 else [0.5, 0.5, 0][: len(at)]
    with pytest.raises(InputError, match=message):
        with_pads(tmp_path, mesh, [good, at], [0.2, 0.1])


def test_power_on_a_fixed_edge_is_lost_and_a_reading_there_is_doubted(tmp_path):
    held = {"faces": {"h": 1, "ambient": 20}, "default": {"temperature": 20}}
    with pytest.warns(UserWarning, match="touches a fixed temperature|holds no load"):
        plant = with_pads(
            tmp_path, skfem.MeshQuad.init_tensor(TICKS, TICKS), [[0.065, 0.5]], [0.13, 0.1], held
        )
    assert (plant.B.sum(), plant.C.sum()) == pytest.approx((0.5, 1))
    assert any(isinstance(note, Doubt) and "sensor 0" in note for note in plant.notes)
    surface = plant.mesh.surface
    on_the_rim = np.isin(surface.points, [0, 1]).any(axis=1)
    np.testing.assert_array_equal(
        surface.field(np.full(plant.states, 7)), np.where(on_the_rim, 20, 7)
    )


def test_matrices_take_pads_by_their_mesh_or_their_triangles(tmp_path):
    built = with_pads(tmp_path, shaken(skfem.MeshTri, 3), [[0.4, 0.5]], 0.3)
    save_plant(built, tmp_path / "a.npz")
    np.savez(tmp_path / "b.npz", A=built.A.toarray(), C=built.C.toarray())
    pads = {"at": [[0.4, 0.5]], "pad": 0.3}
    for plant in (
        load_plant(tmp_path / "a.npz", actuators=pads),
        load_plant(tmp_path / "b.npz", mesh="m.vtu", actuators=pads),
    ):
        np.testing.assert_allclose(plant.B.toarray(), built.B.toarray(), atol=1e-14)
    with pytest.raises(InputError, match=r"A pad needs .* the model's surface"):
        load_plant(tmp_path / "b.npz", actuators={"nodes": [1], "pad": 0.3})


def test_faces_are_both_sides_of_a_sheet_unless_a_group_says_otherwise(tmp_path):
    def losses(group, boundaries):
        (tmp_path / "m.inp").write_text(
            "*Node\n1,0,0\n2,1,0\n3,3,0\n4,0,1\n5,1,1\n6,3,1\n*Element, type=DC2D4\n1,1,2,5,4\n"
            f"*Element, type=DC2D4, elset={group}\n2,2,3,6,5\n"
        )
        devices = dict.fromkeys(("actuators", "sensors"), {"nodes": [1]})  # noqa: RUF024
        return -load_plant(tmp_path / "m.inp", boundaries=boundaries, **UNIT | devices).A.sum()

    assert losses("lid", {"faces": {"h": 5}}) == pytest.approx(2 * 5 * 3)
    assert losses("lid", {"faces": {"h": 5}, "lid": {"h": 7}}) == pytest.approx(2 * 5 + 7 * 2)
    assert losses("Faces", {"faces": {"h": 5}}) == pytest.approx(5 * 2)
