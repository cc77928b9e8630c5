"""A plate with pads and lags, from its problem file to its reports."""

import json
import re
from html import unescape

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure

import bandlq
from bandlq.performance.response import Aim
from bandlq.reports.html.design_report import write_design_report
from bandlq.reports.plots.field import draw_field
from bandlq.reports.plots.traces import History, draw_traces
from bandlq.reports.text.design import design_figures, design_text
from bandlq.reports.text.run import run_text
from bandlq.reports.words import elapsed, energy, levels

PLATE = """
[model]
plate = [0.2, 0.1]
thickness = 0.005
spacing = 0.02
[materials]
conductivity = 167
density = 2700
specific_heat = 896
[boundaries]
faces = { type = "convective", h = 10, ambient = 20 }
[actuators]
at = [[0.05, 0.05], [0.15, 0.05]]
names = ["H<1>", "H2"]
pad = [0.04, 0.06]
lag = 20
limits = [0, 150]
[sensors]
at = [[0.05, 0.05], [0.15, 0.05]]
names = ["T1", "T2"]
lag = 8
[weights]
Q = 100
[control]
setpoint = 100
period = 1.0
"""


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    (path := tmp_path_factory.mktemp("plate") / "plate.toml").write_text(PLATE)
    return bandlq.make_design(bandlq.load_problem(path))


def shown(report):
    return unescape(re.sub(r"<[^>]*>", " ", report.read_text("utf-8").partition("<main>")[2]))


def test_the_design_leads_with_each_zones_power(design, tmp_path):
    lines = design_text(design, tmp_path).splitlines()
    assert [line.split()[0] for line in lines if re.match(r"  \w", line)][:3] == [
        *("Power", "Warm-up", "Spread")
    ]
    # Both faces lose 10 W/(m² K) × 0.02 m² × about 80 K, which the two heaters share.
    assert re.search(r"H<1> 15\.\d of 150 W +H2 +15\.\d of 150 W", "\n".join(lines))
    body = design_figures(design, tmp_path)["spread"]["body"]
    assert 95 < body["low"] < body["high"] < 100.1  # a heater's lag, at 16 W, is no temperature
    write_design_report(design, tmp_path)
    text = shown(tmp_path / "report.html")
    assert "H<1>" in text
    assert text.index("Warm-up") < text.index("Share of its limit") < text.index("Riccati")
    assert "Miss" not in text


def test_the_field_has_its_unit_and_the_outlines_of_the_pads(design):
    figure = Figure()
    draw_field(axes := figure.subplots(), design.plant, design.x_ss)
    assert figure.axes[1].get_ylabel() == "temperature (°C)"
    assert figure.axes[1].get_ylim()[0] > 95
    outline = axes.lines[0].get_xydata()
    assert np.nanmin(outline, axis=0) == pytest.approx([0.03, 0.02])
    assert np.nanmax(outline, axis=0) == pytest.approx([0.17, 0.08])


def test_names_that_would_overlap_are_left_out(design):
    for inches, names in ((6, {"H<1>", "H2", "T1", "T2"}), (0.4, set())):
        draw_field(axes := Figure((inches, inches)).subplots(), design.plant, design.x_ss)
        assert {text.get_text() for text in axes.texts} == names


def test_a_wild_reading_is_marked_and_does_not_flatten_the_true_ones(design):
    t, aim = np.arange(5000.0), Aim(0, design.setpoint, design.y_ss)
    y = np.full((t.size, 2), 100.0)
    y[0], y[2501, 1] = 20, 130
    read = y.copy()
    read[10:20, 0], read[30:40, 1] = 3276.7, np.nan
    figure = Figure()
    draw_traces(figure.add_gridspec()[0], design, History(t, y, 0 * y, [aim], [], read))
    readings, commands = figure.axes
    lines = {line.get_label(): line for line in readings.lines}
    assert lines["T2"].get_ydata().max() == 130  # a spike of one step outlives the thinning
    assert lines["no reading"].get_xdata() * 60 == pytest.approx(range(30, 40))
    assert lines["faulty, above the scale"].get_xdata().size == 10
    assert readings.get_ylim()[1] < 200
    assert (commands.get_ylabel(), commands.get_xlabel()) == ("power (W)", "time (min)")


@pytest.mark.system
def test_the_run_bears_out_the_prediction_and_exports_without_its_lags(design, tmp_path):
    (faults := tmp_path / "faults.toml").write_text("[[setpoint]]\nstart = 250\nvalue = 130\n")
    run = bandlq.run_hil(design, tmp_path / "run", gateways=1, steps=500, faults=faults)
    figures = json.loads((run.folder / "run.json").read_text())["performance"]
    (first, second), predicted = figures["moves"], design_figures(design, tmp_path)["warm_up"]
    assert first["settled"]["value"] == pytest.approx(predicted["settled"]["value"], abs=1)
    assert first["overshoot"]["value"] == pytest.approx(run.trace.y[:250].max() - 100)
    assert second["overshoot"]["value"] == pytest.approx(run.trace.y.max() - 130)
    assert figures["energy"]["total_j"] == pytest.approx(run.trace.u.sum())
    assert run_text(run, design).splitlines()[1].startswith("  Overshoot  From the start: ")
    assert "start from 20 °C" in shown(run.folder / "report.html")

    for name, mark in (("end.vtu", '"vtkDataArray">&#176;C<'), ("end.vtk", "x and x_ss in °C")):
        (path,) = bandlq.export_results(run.folder, tmp_path / name)
        fields = meshio.read(path).point_data
        assert set(fields) == {"x", "x_ss", "input", "actuator", "sensor"}
        assert 125 < fields["x"].min() < fields["x"].max() < 131
        assert fields["input"].sum() == pytest.approx(run.trace.u[-1].sum())
        assert mark.encode() in path.read_bytes()


def test_times_energies_and_levels_read_as_a_person_would_say_them():
    assert [*map(elapsed, (0, 0.25, 59.99, 251, 3599.9, 5400))] == [
        *("0 s", "250 ms", "1 min", "4 min 11 s", "1 h", "1 h 30 min")
    ]
    assert [*map(energy, (12, 4200, 72e3, 9e6))] == ["12 J", "4.2 kJ", "20 Wh", "2.5 kWh"]
    assert levels(179.9871, 180.0214, "°C") == ("179.987 °C", "180.021 °C")
