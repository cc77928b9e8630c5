"""Heat plants from mesh files, against closed forms and scikit-fem."""

import gzip

import meshio
import numpy as np
import pytest
import scipy.sparse.linalg as sla
import skfem
from scipy.spatial.transform import Rotation
from skfem.io.meshio import to_meshio
from skfem.models.poisson import laplace, mass

from bandlq import InputError, load_plant, load_problem
from tests.support.oracle import array

UNIT = {"conductivity": 1, "capacity": 1}
ALL = {"actuators": {"fraction": 1}, "sensors": {"fraction": 1}}
PLACED = "[actuators]\nfraction = 1\n[sensors]\nfraction = 1\n"
TICKS = np.array([0, 0.4, 1.0])
CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
FACES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
# A wall of two layers, each 1 thick and 1 high. The element of "core" is also in "all".
WALL = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n4\n1 1 "hot"\n1 2 "cold"\n2 1 "all"\n2 2 "core"\n$EndPhysicalNames
$Nodes\n6\n11 0 0 0\n12 1 0 0\n13 2 0 0\n21 0 1 0\n22 1 1 0\n23 2 1 0\n$EndNodes
$Elements\n6\n1 1 2 1 1 11 21\n2 1 2 2 2 13 23\n3 3 2 1 1 11 12 22 21\n4 3 2 2 1 11 12 22 21
5 2 2 1 2 12 13 23\n6 2 2 1 2 12 23 22\n$EndElements\n"""
WALL_INP = """*Heading\n** the same wall\n*Part, name=Wall\n*Node
11, 0., 0.\n12, 1., 0.\n13, 2., 0.\n*Node\n21, 0., 1.\n22, 1., 1.\n23, 2., 1.
*Element, type=DC2D3\n5, 12, 13, 23\n6, 12, 23, 22\n*Element, type=DC2D4, elset=CORE
3, 11, 12,\n22, 21
*Elset, elset=all, generate\n3, 6, 1\n*Nset, nset=Hot\n11, 21\n*Elset, elset=_cold_S2, internal\n5,
*Surface, type=ELEMENT, name=cold\n_cold_S2, S2\n*End Part\n"""
LAYERS = """[model]\nmesh = "wall"\nthickness = 0.1
[materials.all]\nconductivity = 2\ndensity = 3\nspecific_heat = 5
[materials.core]\nconductivity = 1\ncapacity = 7
[boundaries]\nhot = { type = "fixed", temperature = 100 }\n"""


def plant_of(path, mesh, form="vtu", **keys):
    meshio.write(path, mesh, form)
    return load_plant(path, **{"materials": UNIT} | ALL | keys)


def problem_of(folder, text, wall=WALL):
    (folder / "wall").write_bytes(wall.encode() if isinstance(wall, str) else wall)
    (folder / "p.toml").write_text(text)
    return load_problem(folder / "p.toml")


def at_rest(problem):
    return sla.spsolve(-problem.plant.A.tocsc(), problem.load)


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex])
def test_the_matrices_are_those_of_scikit_fem(tmp_path, kind):
    mesh = kind.init_tensor(*[TICKS] * kind().dim())
    mesh = kind((np.eye(mesh.dim()) + 0.3 * np.eye(mesh.dim(), k=1)) @ mesh.p, mesh.t)
    cells = to_meshio(mesh, encode_cell_data=False).cells
    points = np.pad(mesh.p.T, ((0, 0), (0, 3 - mesh.dim())))
    materials, air = {"conductivity": 3, "capacity": 5}, {"default": {"h": 7}}
    plant = plant_of(
        tmp_path / "m", meshio.Mesh(points, cells), materials=materials, boundaries=air
    )
    inside, outside = skfem.Basis(mesh, mesh.elem()), skfem.FacetBasis(mesh, mesh.elem())
    K = 3 * laplace.assemble(inside) + 7 * mass.assemble(outside)
    np.testing.assert_allclose(array(plant.A), -K.toarray(), atol=1e-12)
    np.testing.assert_allclose(array(plant.E), 5 * mass.assemble(inside).toarray(), atol=1e-12)


@pytest.mark.parametrize(
    "cells",
    [
        [("wedge", [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]])],
        [("pyramid", [[*face[::-1], 8] for face in FACES])],
        [("pyramid", [[*f, 8] for f in FACES[1:]]), ("tetra", [[0, 1, 2, 8], [0, 2, 3, 8]])],
        [("polyhedron8", [[np.array(face) for face in FACES]])],
        [("hexahedron20", [[*range(8), *[8] * 12]])],
        [("polygon", [[0, 1, 2, 3]])],
    ],
    ids=["wedges", "pyramids", "mixed", "polyhedron", "quadratic", "polygon"],
)
@pytest.mark.filterwarnings("ignore::bandlq.InputWarning")
def test_every_cell_has_its_volume_and_conducts_a_linear_field(tmp_path, cells):
    materials = {"conductivity": [2, 3, 5], "capacity": 1}
    points = np.vstack([CUBE, [0.5, 0.4, 0.3]])
    plant = plant_of(tmp_path / "m", meshio.Mesh(points, cells), materials=materials)
    x = plant.mesh.points
    assert plant.E.sum() == pytest.approx(1)
    along = [2, 3, 5 * (cells[0][0] != "polygon")]
    np.testing.assert_allclose(-x.T @ (plant.A @ x), np.diag(along), atol=1e-12)


def test_a_sheet_in_space_is_the_flat_one(tmp_path):
    square = skfem.MeshTri().refined(1)
    flat = np.column_stack([square.p.T, np.zeros(9)])
    turned = Rotation.from_rotvec([0.3, 1, 0.2]).apply(flat)
    one, other = (
        plant_of(tmp_path / "m", meshio.Mesh(points, [("triangle", square.t.T)]), scale=scale)
        for points, scale in ((flat, 1), (1000 * turned, 0.001))
    )
    np.testing.assert_allclose(array(other.A), array(one.A), atol=1e-12)
    np.testing.assert_allclose(array(other.E), array(one.E), atol=1e-12)


FLAT_ONLY = ("stl", "ply", "off", "obj", "wkt")
FORMATS = "gmsh gmsh22 abaqus vtk vtu xdmf med nastran netgen ansys su2 tecplot permas mdpa h5m"


@pytest.mark.parametrize("form", [*FORMATS.split(), *FLAT_ONLY])
@pytest.mark.filterwarnings("ignore")
def test_each_format_is_told_by_content_and_never_hangs_when_cut(tmp_path, form):
    mesh = skfem.MeshTri() if form in FLAT_ONLY else skfem.MeshTet()
    points = np.pad(mesh.p.T, ((0, 0), (0, 3 - mesh.dim())))
    cells = [("triangle" if form in FLAT_ONLY else "tetra", mesh.t.T)]
    path = tmp_path / ("mesh.stl" if form == "stl" else "mesh.mat")
    assert plant_of(path, meshio.Mesh(points, cells), form).E.sum() == pytest.approx(1)
    content = path.read_bytes()
    for end in (12, len(content) // 3):
        path.write_bytes(content[:end])
        with pytest.raises(InputError, match=path.name):
            load_plant(path, materials=UNIT, **ALL)


@pytest.mark.parametrize(
    "wall", [WALL, WALL_INP, gzip.compress(WALL.encode()), WALL_INP.encode("utf-16")], ids=range(4)
)
def test_a_wall_of_two_materials_has_its_series_resistance(tmp_path, wall):
    problem = problem_of(tmp_path, LAYERS + "cold = { h = 4, ambient = 30 }\n" + PLACED, wall)
    flux = (100 - 30) / (1 / 1 + 1 / 2 + 1 / 4)
    np.testing.assert_allclose(at_rest(problem), [100 - flux, 30 + flux / 4] * 2)
    assert list(problem.plant.numbering.nodes) == [12, 13, 22, 23]
    assert problem.plant.E.sum() == pytest.approx(0.1 * (7 / 3 + 15))


def test_a_flux_a_source_and_the_face_of_a_sheet_balance(tmp_path):
    text = (
        '[model]\nfile = "wall"\nthickness = 0.1\n[materials]\nconductivity = 1e9\ncapacity = 1\n'
    )
    text += "source = 50\n[boundaries]\nhot = { flux = 200 }\nall = { h = 5, ambient = 20 }\n"
    watts = 50 * 2 * 0.1 + 200 * 0.1
    np.testing.assert_allclose(at_rest(problem_of(tmp_path, text + PLACED)), 20 + watts / 10, 1e-6)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("form", ["gmsh", "gmsh22"])
def test_gmsh_nodes_count_from_one(tmp_path, form, binary):
    meshio.write(
        tmp_path / "m", meshio.Mesh(CUBE, [("hexahedron", [range(8)])]), form, binary=binary
    )
    plant = load_plant(tmp_path / "m", materials=UNIT, **ALL | {"sensors": {"nodes": [7]}})
    np.testing.assert_array_equal(plant.C @ plant.mesh.points, [[1, 1, 1]])


def test_matrices_take_their_coordinates_from_the_mesh_by_node(tmp_path):
    lines = [f"{node},11, {node},11, {node}.0\n" for node in (23, 12, 21)]
    (tmp_path / "K").write_text("".join(lines))
    text = '[model]\nA = "-K"\nmesh = "wall"\n[actuators]\nat = [[2, 1]]\n[sensors]\nnodes = [21]\n'
    plant = problem_of(tmp_path, text, WALL_INP).plant
    assert (plant.B.T @ plant.A.diagonal(), list((plant.C @ plant.mesh.points)[0])) == (-23, [0, 1])


@pytest.mark.parametrize(
    ("text", "wall", "message"),
    [
        (LAYERS.replace("s.core", "s.cor"), WALL, 'no region "cor". Did you mean "core"'),
        (LAYERS + 'clod = "fixed"\n', WALL, 'Did you mean "cold"'),
        (LAYERS + 'cold = "convective"\n', WALL, "film coefficient"),
        (LAYERS + "cold = { h = 1, ambiant = 2 }\n", WALL, "Did you mean ambient"),
        (LAYERS.replace("density = 3", ""), WALL, r"materials.all\]: Give conductivity, and"),
        ('[model]\nmesh = "wall"\n', WALL, "regions are all, core"),
        (
            '[model]\nmesh = "wall"\n[materials.core]\nconductivity = 1\ncapacity = 1\n',
            WALL,
            "2 elements have no material.*all",
        ),
        (
            LAYERS,
            WALL.replace("23 2 1 0", "23 3 0 0"),
            "triangle on the nodes 12, 13, 23 has no size",
        ),
        (LAYERS, WALL[:-20], "Line 27 .*cut short"),
        (LAYERS, WALL_INP.replace("5, 12, 13, 23", "5, 12, 13, 24"), "Line 13: .*node 24"),
        (LAYERS, WALL_INP.replace("22, 1., 1.", "22, 1x, 1."), "Line 10: .*damaged"),
        (LAYERS, WALL_INP.replace("DC2D3", "DCAX3"), "axisymmetric"),
        (LAYERS, "1 2\n", "not a mesh"),
    ],
    ids=lambda value: "",
)
def test_a_mistake_is_named(tmp_path, text, wall, message):
    with pytest.raises(InputError, match=message):
        problem_of(tmp_path, text + PLACED, wall)


def test_the_annulus_has_the_logarithm_between_its_named_boundaries(tmp_path, shared):
    text = '[model]\nmesh = "wall"\n[materials.all]\nconductivity = 1\ncapacity = 1\n'
    text += '[boundaries]\nexter = "fixed"\ninter = { temperature = 1 }\n' + PLACED
    problem = problem_of(tmp_path, text, (shared / "data/meshes/annulus.msh").read_bytes())
    radius = np.linalg.norm(problem.plant.mesh.points, axis=1)
    assert problem.plant.states == 60 - 7 - 15
    np.testing.assert_allclose(at_rest(problem), np.log(radius / 0.5) / np.log(0.2), atol=0.03)


def test_the_beams_are_those_of_scikit_fem(shared):
    path = shared / "data/meshes/beams.msh"
    plant = load_plant(path, materials={"all": UNIT}, boundaries={"fixed": "fixed"}, **ALL)
    basis = skfem.Basis(skfem.MeshTet.load(path), skfem.ElementTetP1())
    free = basis.complement_dofs(basis.get_dofs("fixed"))
    assert (basis.N, basis.nelems) == (289, 851)
    np.testing.assert_allclose(
        array(plant.A), -array(laplace.assemble(basis)[free][:, free]), atol=1e-12
    )
