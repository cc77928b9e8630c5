"""Units, ratings, pads and lags in a table, however they are headed and saved."""

import numpy as np
import openpyxl
import pytest

from bandlq import InputError, Plant, load_problem, save_plant
from bandlq_model.notes import Doubt

PLATE = """[model]\nplate = [0.254, 0.254]\nthickness = 0.01\nspacing = 0.03
[materials]\nconductivity = 167\ncapacity = 2.4e6\n[boundaries]\nfaces = { h = 12, ambient = 22 }
[actuators]\ntable = "t"\n[sensors]\ntable = "t"\n"""
MATRICES = '[model]\nfile = "m.npz"\n[actuators]\ntable = "t"\n[sensors]\ntable = "t"\n'
HEAD = (
    "Name,Kind,x (mm),y (mm),Pad width (mm),Pad length (mm),Lag (s),Min (W),Max (W),Set point (°C)"
)
ROWS = "\nH,heater,127,50.8,25.4,12.7,30,0,250,\nT,sensor,127,127,,,6,,,180\n"
BARE = "Name,Kind,x,y,Pad width,Pad length,Lag,Min,Max,Set point\n"
OTHER = "\nH,heater,5,2,1,0.5,0.5,0,0.25,\nT,sensor,5,5,,,0.1,,,356\n"
OTHER_UNITS = (
    "Name,Kind,x {0},y {0},Pad width {0},Pad length {0},Lag {1},Min {2},Max {2},Set point {3}"
)


@pytest.fixture
def load(tmp_path):
    def load(table, text=PLATE):
        save_plant(Plant([[-1.0]], [1], [1]), tmp_path / "m.npz")
        (tmp_path / "t").write_bytes(table.encode() if isinstance(table, str) else table)
        (tmp_path / "p.toml").write_text(text, "utf-8")
        return load_problem(tmp_path / "p.toml")

    return load


def doubts(problem):
    return " ".join(note for note in problem.plant.notes if isinstance(note, Doubt))


def assert_usual(problem):
    plant = problem.plant
    outline = plant.mesh.surface.actuator_outlines.reshape(-1, 2)
    np.testing.assert_allclose(outline.min(axis=0), [0.1143, 0.04445])
    np.testing.assert_allclose(outline.max(axis=0), [0.1397, 0.05715])
    found = plant.lags.actuators_s, plant.lags.sensors_s, *vars(problem.limits).values()
    np.testing.assert_allclose(np.ravel([*found, problem.setpoint]), [30, 6, 0, 250, 180])
    assert (plant.actuator_units, plant.sensor_units, plant.state_unit) == (("W",), ("°C",), "°C")
    assert not doubts(problem)


@pytest.mark.parametrize(
    "table",
    [
        HEAD + ROWS,
        HEAD.upper() + ROWS,
        (HEAD + ROWS).replace(",", ";").replace(".", ",").encode("cp1252"),
        (HEAD + ROWS).replace(",", "\t").encode("utf-16"),
        HEAD.replace(" (", "_").replace(")", "").replace(" ", "_") + ROWS,
        HEAD.replace("Pad w", "W").replace("Pad l", "L").replace("Lag", "Time constant") + ROWS,
        HEAD.replace("°C", "K") + ROWS.replace("180", "453.15"),
        HEAD.replace("°C", "℃").replace("(W)", "[mW]") + ROWS.replace("250", "250000"),
        OTHER_UNITS.format("(in)", "(min)", "(kW)", "(°F)") + OTHER,
        OTHER_UNITS.format("[inches]", "[minutes]", "[KW]", "[deg F]") + OTHER,
        OTHER_UNITS.format("in inches", "in min", "in kW", "in ºF") + OTHER,
        OTHER_UNITS.format("/ in", "/ min", "/ kW", "degF") + OTHER,
        OTHER_UNITS.format('(")', "(min)", "(kilowatts)", "(F)") + OTHER,
        BARE + ",,in,in,in,in,min,kW,kW,°F" + OTHER,
        BARE + "Units,-,[mm],[mm],[mm],[mm],(s),W,W,deg C" + ROWS,
        HEAD + "\n,,mm,mm,,,s,,W," + ROWS,
        BARE
        + "H,heater,127 mm,2 in,1in,12.7 mm,0.5 min,0 W,0.25 kW,\n"
        + "T,sensor,0.127,0.127,0,0,6 s,,,356 °F\n",
        HEAD.replace(" (W)", "").replace(" (°C)", ",Unit")
        + "\nH,heater,127,50.8,25.4,12.7,30,0,0.25,,kW\nT,sensor,127,127,,,6,,,356,°F\n",
    ],
    ids=lambda table: "",
)
def test_every_spelling_gives_one_plant(load, table):
    assert_usual(load(table))


def test_a_workbook_with_a_row_of_units(load, tmp_path):
    book = openpyxl.Workbook()
    for line in ("Rig 2\n" + BARE + ",,in,in,in,in,min,kW,kW,°F" + OTHER).splitlines():
        book.active.append([float(c) if c[:1].isdigit() else c or None for c in line.split(",")])
    book.save(tmp_path / "t.xlsx")
    assert_usual(load((tmp_path / "t.xlsx").read_bytes()))


def test_a_workbook_whose_number_formats_show_the_units(load, tmp_path):
    book, forms = openpyxl.Workbook(), ['0.0 "in"'] * 4 + ['0.0\\ "min"'] + ['0.00" kW"'] * 2
    for line in (BARE + OTHER).splitlines():
        book.active.append([float(c) if c[:1].isdigit() else c or None for c in line.split(",")])
    for row in book.active.iter_rows(min_row=2, min_col=3):
        for cell, form in zip(row, [*forms, "0\\ \\°\\F"], strict=True):
            cell.number_format = form
    book.save(tmp_path / "t.xlsx")
    assert_usual(load((tmp_path / "t.xlsx").read_bytes()))


def test_the_key_unit_cannot_relabel_a_model_that_bandlq_built(load):
    with pytest.raises(InputError, match='unit = "°F" would convert nothing'):
        load(HEAD + ROWS, PLATE + 'unit = "°F"')


@pytest.mark.parametrize(
    "heading", ["Power (W)", "Rated power [W]", "Wattage", "Watts", "P max", "Max. power, W"]
)
def test_a_heaters_power_is_its_high_limit_and_it_cannot_cool(load, heading):
    table = HEAD.replace("Min (W),Max (W)", f'"{heading}"') + ROWS.replace(",0,", ",")
    assert_usual(load(table.replace(",,,180", ",,180")))


def test_a_column_for_another_purpose_yields_and_is_named(load):
    problem = load(
        HEAD
        + ",Power (W),Rating (V),Unit"
        + ROWS.replace("250,", "250,,900,230,Rack 1").replace("180", "180,,,")
    )
    assert_usual(problem)
    assert "not used: Power (W), Rating (V)." in " ".join(problem.plant.notes)
    assert '"Unit" is not used' in " ".join(problem.plant.notes)


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("250", "", 'no high limit for actuator "H"'),
        ("Max (W)", "Output (W)", 'Is "Output (W)" the column high'),
        ("Max (W)", "Max (%)", "1 % counts as 1 W"),
        ("Lag (s)", "Time konstant", 'Is "Time konstant" the column lag'),
        ("Lag (s)", "Response time (s)", "the column lag"),
        ("Set point (°C)", "Soll/°C", 'Is "Soll/°C" the column setpoint'),
        (
            "250,\nT,sensor,127,127,,,6,,,180",
            "250,180\nT,RTD,127,127,,,6,,,",
            "No sensor has a set",
        ),
        ("heater", "cooler", 'above 0 heats, and actuator "H"'),
        ("(°C)", "(K above the room)", "taken as they stand"),
        ("(°C)", "(K)", "surroundings are taken to be at 22 K"),
    ],
)
def test_what_may_be_misread_gets_a_warning(load, old, new, doubt):
    assert doubt in doubts(load((HEAD + ROWS).replace("Min (W)", "Min").replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("[sensors]", "[control]\nsetpoint = 150\n[sensors]", "key setpoint has no effect"),
        ("[sensors]", "limits = [0, 50]\n[sensors]", "key limits has no effect"),
        ("[actuators]", "rim = { h = 50 }\n[actuators]", '"rim" has no ambient, so that is 0 °C'),
        ("[actuators]", 'left = "fixed"\n[actuators]', '"left" has no temperature'),
        ("capacity = 2.4e6", "density = 2.7\nspecific_heat = 896", "density of 2.7"),
        ("capacity = 2.4e6", "density = 2700\nspecific_heat = 0.9", "specific_heat of 0.9"),
    ],
)
def test_a_likely_slip_in_the_problem_file_gets_a_warning(load, old, new, doubt):
    assert doubt in doubts(load(HEAD + ROWS, PLATE.replace(old, new)))


def test_a_heaters_highest_temperature_is_not_its_limit_of_power(load):
    head = HEAD.replace("Min (W),Max (W)", "Max (°C),Power (W)").replace("Pad length", "Pad height")
    assert_usual(load(head + ROWS.replace("30,0,", "30,400,")))


def test_a_radius_is_half_a_diameter(load):
    head = HEAD.replace("Pad width", "Pad radius").replace("Pad length", "Cable")
    outline = load(head + ROWS).plant.mesh.surface.actuator_outlines
    np.testing.assert_allclose(np.linalg.norm(outline - [0.127, 0.0508], axis=2), 0.0254, 1e-3)


@pytest.mark.parametrize(
    ("ambient", "key", "unit", "given", "setpoint", "scale"),
    [
        (0, "", "K", 60, 60, "K"),  # above the room
        (0, "", "K", 400, 400, "K"),
        (295, "", "K", 453, 453, "K"),
        (22, "", "K", 453.15, 180, "°C"),
        (22, "K", "K", 250, 250, "K"),
        (295.15, "K", "°C", 180, 453.15, "K"),
        (0, "°C", "K", 300, 26.85, "°C"),
    ],
)
def test_the_problem_file_sets_the_scale(load, ambient, key, unit, given, setpoint, scale):
    text = PLATE.replace("22", str(ambient))
    text = text.replace("[model]", f'[model]\ntemperature_unit = "{key}"') if key else text
    problem = load(HEAD.replace("°C", unit) + ROWS.replace("180", str(given)), text)
    assert (problem.setpoint[0], problem.plant.sensor_units) == (pytest.approx(setpoint), (scale,))
    assert not doubts(problem)


def test_a_gain_of_a_thousand_has_already_made_the_commands_kilowatts(load):
    table = OTHER_UNITS.format("(in)", "(min)", "(kW)", "(°F)") + OTHER
    problem = load(table, PLATE.replace("[sensors]", "gain = 1000\n[sensors]"))
    assert (problem.limits.high[0], problem.plant.actuator_units) == (0.25, ("kW",))


@pytest.mark.parametrize("power", ["mains", "230 V"])
def test_columns_that_a_model_from_matrices_cannot_use_do_not_stop_it(load, power):
    problem = load(f"Name,Power,Lag,Pad diameter\nA,{power},none,0.1\n", MATRICES)
    assert (problem.limits.high[0], problem.plant.states) == (np.inf, 1)
    assert "pads are not used" in doubts(problem)
    assert '"Power" is not used' in " ".join(problem.plant.notes)


@pytest.mark.parametrize(("text", "units"), [(MATRICES, ("kW", "°F")), (PLATE, ("W", "°C"))])
def test_a_heading_gives_its_unit_where_the_problem_file_fills_the_cell(load, text, units):
    table = "x,y,Max (kW),Set point (°F)\n0.1,0.1,,\n"
    table = "Name,Max (kW),Set point (°F)\nA,,\n" if text == MATRICES else table
    problem = load(table, text + "[control]\nsetpoint = 70")
    assert (*problem.plant.actuator_units, *problem.plant.sensor_units) == units
    assert problem.setpoint[0] == 70


def test_the_units_of_matrices_are_carried_but_not_converted(load):
    table = "Name,Kind,Lag (ms),Min,Max,Set point\n,,,kN,kN,°F\nF,force,5,-1,2,\nT,sensor,,,,70\n"
    problem = load(table, MATRICES)
    assert (problem.limits.high[0], problem.setpoint[0]) == (2, 70)
    assert (problem.plant.actuator_units, problem.plant.sensor_units) == (("kN",), ("°F",))
    np.testing.assert_allclose(problem.plant.E.diagonal(), [1, 0.005])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Lag (s)", "Lag (kg)", r'Line 1: "Lag \(s?kg\)" has an unknown unit'),
        ("Max (W)", "MAX (MW)", "could be milliwatts"),
        ("\nH,", "\n,,in,,,,,,,\nH,", r'Line 2: It says in under "x \(mm\)"'),
        (",30,", ",-30,", "Line 2: .*cannot be negative"),
        ("25.4,12.7", "25.4,", "Line 2: Its pad has a width but no length"),
        ("Pad length", "Pad diameter", "Line 2: Give its pad a diameter, or"),
    ],
)
def test_a_mistake_is_named(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load((HEAD + ROWS).replace(old, new))
