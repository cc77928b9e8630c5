import numpy as np
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure
from scipy.spatial import procrustes

from bandlq import Mesh, Plant, models, perforated_plate
from bandlq.reports.plots.field import draw_field
from bandlq.reports.plots.graph_layout import graph_layout
from bandlq_design.sparsity.pattern import coupling_graph
from bandlq_model.plant.second_order import second_order_plant
from tests.support.plants import changed, rod, square_plate


def test_the_layout_of_a_graph_resembles_its_mesh():
    plant = perforated_plate()
    assert procrustes(plant.mesh.points, graph_layout(coupling_graph(plant.A))[:, :2])[2] < 0.02


def test_a_vibrating_plant_shows_its_displacements_alone():
    heat, axes = square_plate(5), Figure().subplots()
    plant = second_order_plant(heat.E, None, -heat.A, heat.B, heat.C)
    draw_field(axes, plant, np.arange(50.0))
    assert sorted(axes.collections[0].get_array()) == list(range(25))


def block():
    line = rod(9).A
    return Plant(sp.kronsum(sp.kronsum(line, line), line), np.ones(729), np.ones(729))


@pytest.mark.parametrize(
    ("plant", "where"),
    [
        (rod(1), "on a layout of the graph"),
        (rod(30), "on a layout of the graph"),
        (changed(rod(30), A=-np.eye(30)), "on a layout of the graph"),
        (square_plate(9), "on a layout of the graph"),
        (block(), "on a layout of the graph (middle slice)"),
        (changed(rod(30), mesh=Mesh(np.arange(30))), "at the nodes"),
        (changed(rod(3), mesh=Mesh(np.eye(3, 2), [[0, 1, 2]])), "on the mesh"),
        (changed(rod(3), mesh=Mesh(np.eye(3), [[0, 1, 2]])), "on the surface"),
        (changed(rod(30), lags=(1, 2)), "on a layout of the graph"),
        (models.heat((4, 5)), "on the mesh"),
        (models.heat((4, 4, 4)), "on the surface"),
        (models.membrane((4, 4)), "on the mesh"),
    ],
)
def test_any_shape_of_plant_can_be_drawn(plant, where):
    figure = Figure()
    axes = figure.subplots()
    assert draw_field(axes, plant, np.arange(plant.states, dtype=float)) == where
    figure.draw_without_rendering()
    assert axes.has_data()
