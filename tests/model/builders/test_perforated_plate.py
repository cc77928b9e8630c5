import numpy as np
import pytest
import scipy.sparse.linalg as sla

import bandlq_model.builders.perforated_plate as model


@pytest.fixture(scope="module")
def plant():
    return model.perforated_plate()


def test_the_mesh_has_about_a_thousand_nodes_and_three_holes(plant):
    triangles = plant.mesh.triangles
    edges = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    assert 900 < plant.states < 1100
    assert plant.states - len(edges) + len(triangles) == 1 - 3  # Euler's formula


def test_its_heat_capacity_is_that_of_the_metal(plant):
    area = 0.6 * 0.4 - np.pi * (0.055**2 + 0.04**2 + 0.035**2)
    assert plant.E.sum() == pytest.approx(area * 0.002 * 2700 * 896, rel=3e-3)


def test_without_holes_its_slowest_modes_are_those_of_a_rectangle(monkeypatch):
    monkeypatch.setattr(model, "HOLES_M", ())
    plant = model.perforated_plate()
    rates = np.sort(sla.eigsh(-plant.A, 3, plant.E, sigma=0)[0])
    conduction = 167 * 0.002 * np.array([0, np.pi / 0.6, np.pi / 0.4]) ** 2
    np.testing.assert_allclose(rates, (conduction + 20) / (2700 * 896 * 0.002), rtol=3e-3)
