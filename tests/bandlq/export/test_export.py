import csv
import shutil
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import bandlq
from bandlq import InputError, export_results
from bandlq.shapes.cells import filling
from bandlq_design.sparsity.pattern import coupling_graph
from tests.support import oracle, processes
from tests.support.paths import ROOT

NAMES = ["=1+1", 'Süd, "links"', "3-4", "d"]
STORED = ROOT / "tests/stored/v1"


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    block = bandlq.models.heat((2, 2, 2))
    plant = bandlq.Plant(block.A, block.B, block.C, block.E, mesh=block.mesh, sensor_names=NAMES)
    design = bandlq.make_design(bandlq.Problem(plant, setpoint=1))
    return design, bandlq.run_hil(design, tmp_path_factory.mktemp("run"), gateways=1, steps=150)


def test_the_csv_holds_the_trace_exactly_and_the_names_as_text(tested, tmp_path):
    _, run = tested
    assert processes.bandlq("export", run.folder, "-o", tmp_path / "run.csv").returncode == 0
    with (tmp_path / "run.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [[float(row[f"y:{name}"]) for name in NAMES] for row in rows] == run.trace.y.tolist()
    assert [float(row["u:3"]) for row in rows] == run.trace.u[:, 3].tolist()
    assert {row["mode:g0"] for row in rows} == {"normal"}


def test_the_frames_follow_the_exact_response_to_the_commands(tested, tmp_path):
    design, run = tested
    Phi, Gamma = oracle.discretised(design.plant, design.period)
    states = [np.zeros(8)]
    for u in run.trace.u:
        states.append(Phi @ states[-1] + Gamma @ u)
    export_results(run.folder, tmp_path / "run.pvd")
    frames = ElementTree.parse(tmp_path / "run.pvd").findall("*/DataSet")
    assert len(frames) == 76
    for frame in frames:
        step = round(float(frame.get("timestep")) / design.period)
        mesh = meshio.read(tmp_path / frame.get("file"))
        np.testing.assert_allclose(mesh.point_data["x"], states[step], atol=2e-3)
    np.testing.assert_allclose(mesh.points, design.plant.mesh.points)


def test_a_vibrating_plant_has_one_point_for_each_node(tmp_path):
    design = bandlq.make_design(bandlq.Problem(bandlq.models.membrane((3, 3)), setpoint=1))
    bandlq.save_design(design, tmp_path)
    fields = meshio.read(*export_results(tmp_path, tmp_path / "steady.vtk")).point_data
    np.testing.assert_allclose(np.append(fields["x_ss"], fields["x_ss_velocity"]), design.x_ss)
    assert fields["actuator"].sum() == design.plant.actuators


def test_cells_fill_a_block_and_leave_a_hole_open():
    block = bandlq.models.heat((4, 4, 4), "difference")
    points = block.mesh.points
    cells = filling(points, coupling_graph(block.A))
    volumes = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) / 6
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(np.ptp(points, axis=0).prod())

    plate = bandlq.perforated_plate()
    points = plate.mesh.points
    areas = [
        abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])).sum()
        for cells in (filling(points, coupling_graph(plate.E, plate.A)), plate.mesh.triangles)
    ]
    assert areas[0] == pytest.approx(areas[1], rel=0.02)


def test_an_old_run_needs_its_design_for_a_field(design_folder, tmp_path):
    run, out = shutil.copytree(STORED / "run", tmp_path / "run"), tmp_path / "old.pvd"
    with pytest.raises(InputError, match="Use --design"):
        export_results(run, out)
    with pytest.raises(InputError, match="but the run is of"):
        export_results(run, out, design=design_folder)
    _, frame = export_results(run, out, design=STORED / "design")
    assert (meshio.read(frame).point_data["x"] == np.load(run / "trace.npz")["x_end"]).all()


def test_a_file_is_replaced_only_on_request(tmp_path):
    (table := tmp_path / "heaters.csv").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        export_results(STORED / "run", table)
    assert table.read_text() == "mine"
    export_results(STORED / "run", table, overwrite=True)
    assert table.read_text().startswith("step,t_s,latency_s,y:0,")


@pytest.mark.parametrize(
    ("folder", "file", "message"),
    [("run", "a.xlsx", "must end in"), ("design", "a.csv", "no steps"), (".", "a.vtu", "of a run")],
)
def test_a_mistake_is_named(folder, file, message, tmp_path):
    with pytest.raises(InputError, match=message):
        export_results(STORED / folder, tmp_path / file)
    assert not any(tmp_path.iterdir())
