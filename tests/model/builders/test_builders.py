import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.sparse.csgraph import connected_components

from bandlq import InputError, load_plant, models, save_plant

SIZE = np.array([1.0, 1.5, 0.8])
SCHEMES = [
    (2, "triangle"),
    (2, "quadrilateral"),
    (2, "difference"),
    (3, "tetrahedron"),
    (3, "hexahedron"),
    (3, "difference"),
]


def slowest_poles(plant, count, near=1.0):
    solve = sla.splu(sp.csc_array(plant.A - near * plant.E)).solve
    inverse = sla.LinearOperator(plant.A.shape, lambda x: solve(plant.E @ x), dtype=float)
    values = sla.eigs(inverse, count, v0=np.random.default_rng(0).random(plant.states))[0]
    return np.sort_complex(near + 1 / values)[::-1]


def assert_second_order(errors, finest):
    assert errors[1] < finest
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("wind", [0, 1], ids=["still", "convection"])
@pytest.mark.parametrize(("dimensions", "element"), SCHEMES)
def test_the_slowest_rate_converges_to_its_closed_form(dimensions, element, wind):
    size, velocity = SIZE[:dimensions], wind * np.array([2, -1.5, 1])[:dimensions]
    material = {"conductivity": 2, "capacity": 3, "loss": 1.5, "size": size, "velocity": velocity}
    exact = -2 / 3 * np.sum((np.pi / size) ** 2) - 3 / 8 * velocity @ velocity - 0.5
    plants = (models.heat((n,) * dimensions, element, **material) for n in (5, 11))
    assert_second_order([abs(slowest_poles(plant, 1)[0] / exact - 1) for plant in plants], 0.04)


@pytest.mark.parametrize(("dimensions", "element"), SCHEMES)
def test_an_insulated_body_keeps_its_heat_and_evens_out_at_the_known_rate(dimensions, element):
    size, errors = SIZE[:dimensions], []
    for n in (6, 11):
        plant = models.heat((n,) * dimensions, element, size=size, capacity=4, boundary="insulated")
        assert plant.E.sum() == pytest.approx(4 * size.prod())
        assert abs(plant.A.sum(axis=0)).max() < 1e-12
        errors.append(abs(slowest_poles(plant, 2)[1] / (-((np.pi / 1.5) ** 2) / 4) - 1))
    assert_second_order(errors, 0.01)


@pytest.mark.parametrize(("dimensions", "element"), SCHEMES)
def test_the_points_are_those_of_the_states_and_the_flow_goes_the_right_way(dimensions, element):
    # The slowest mode is a product of sines, tilted downstream by exp(v x / 2).
    size, velocity = SIZE[:dimensions], np.array([3, -1, 0])[:dimensions]
    plant = models.heat((9, 11, 7)[:dimensions], element, size=size, velocity=velocity)
    x = plant.mesh.points
    mode = np.exp(x @ velocity / 2) * np.sin(np.pi * x / size).prod(axis=1)
    after = sla.spsolve(-plant.A.tocsc(), plant.E @ mode)
    assert la.norm(after / la.norm(after) - mode / la.norm(mode)) < 0.02


@pytest.mark.parametrize("element", ["triangle", "quadrilateral", "difference"])
def test_a_membrane_rings_and_decays_as_its_closed_form(element):
    material = {"size": SIZE[:2], "tension": 5, "density": 2, "damping": 0.4}
    exact = -0.2 + 1j * np.sqrt(2.5 * np.sum((np.pi / SIZE[:2]) ** 2) - 0.2**2)
    poles = [slowest_poles(models.membrane((n, n), element, **material), 2) for n in (7, 15)]
    np.testing.assert_allclose(np.real(poles), -0.2)
    assert_second_order([abs(pair.imag.max() / exact.imag - 1) for pair in poles], 0.006)


@pytest.mark.parametrize(
    ("boundary", "size", "frequency"),
    # The clamped square has no closed form. 35.985 is its tabulated first frequency.
    [("supported", (1, 1.5), np.pi**2 * (1 + 1.5**-2)), ("clamped", 1, 35.985)],
)
def test_a_bending_plate_has_its_known_first_frequency(boundary, size, frequency):
    material = {"size": size, "rigidity": 8, "density": 2, "damping": 0, "boundary": boundary}
    plants = (models.bending_plate((n, n), **material) for n in (15, 31))
    found = [slowest_poles(plant, 2).imag.max() for plant in plants]
    assert_second_order([abs(value / (2 * frequency) - 1) for value in found], 0.02)


def test_a_force_bends_the_supported_plate_as_naviers_series_says():
    plant = models.bending_plate((31, 31), fraction=1)
    deflection = plant.C @ sla.spsolve(-plant.A.tocsc(), plant.B[:, [31**2 // 2]].toarray())
    odd = np.arange(1, 400, 2) ** 2
    exact = 4 / np.pi**4 * np.sum(1.0 / np.add.outer(odd, odd) ** 2)
    assert deflection[31**2 // 2] == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(("refinements", "states"), [(0, 168), (1, 841), (2, 3687), (3, 15379)])
def test_the_bracket_has_the_papers_sizes(refinements, states):
    plant = models.bracket(refinements)
    assert (plant.states, plant.actuators, plant.sensors) == (states, states // 2, states // 2)
    assert connected_components(plant.E)[0] == 1


def test_the_brackets_mesh_fills_its_domain():
    # E sums to the area but for a rim along the boundary, which halves with each refinement.
    coarse, middle, fine = (models.bracket(k).E.sum() for k in (1, 2, 3))
    assert (coarse - 6 * middle + 8 * fine) / 3 == pytest.approx(2.52 - 0.30, rel=1e-9)


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [
        (models.heat, {"nodes": 30}, "2 or 3 counts"),
        (models.heat, {"nodes": "30"}, "2 or 3 counts"),
        (models.heat, {"nodes": (3, 2.5)}, "whole number"),
        (models.heat, {"nodes": (3, (3, 3))}, "whole number"),
        (models.heat, {"nodes": (10**4,) * 3}, "over 2e"),
        (models.heat, {"element": "hexahedron"}, "In 2D, element must be one of triangle"),
        (models.heat, {"size": (1, -1)}, "size must be positive"),
        (models.heat, {"velocity": (1, 2, 3)}, "there are 2 dimensions"),
        (models.heat, {"velocity": 2}, "one component for each axis"),
        (models.heat, {"boundary": "open"}, "boundary must be"),
        (models.heat, {"loss": np.nan}, "loss must be finite"),
        (models.membrane, {"tension": 0}, "tension must be positive"),
        (models.bending_plate, {"nodes": (3, 3, 3)}, "flat"),
        (models.bending_plate, {"poisson": 1}, "poisson must be"),
    ],
)
def test_bad_arguments_are_named(build, arguments, message):
    with pytest.raises(InputError, match=message):
        build(**{"nodes": (3, 3)} | arguments)


def test_a_saved_plant_keeps_its_mesh_and_a_stray_variable_is_no_mesh(tmp_path):
    plant, path = models.heat((3, 4)), tmp_path / "plant.npz"
    save_plant(plant, path)
    np.testing.assert_array_equal(load_plant(path).mesh.triangles, plant.mesh.triangles)
    matrices = {name: getattr(plant, name).toarray() for name in "ABCE"}
    for points in (np.ones((5, 2)), np.ones((12, 9))):
        np.savez(path, points=points, **matrices)
        assert load_plant(path).mesh is None
