"""Actuators and sensors from tables, and problem files, as people save them."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

import bandlq
from bandlq import InputError, load_problem
from tests.support import exports
from tests.support.oracle import array
from tests.support.plants import rod

CLEAN = """name,kind,node,x,gain,min,max,weight,setpoint
Süd 1,actuator,1,,2.5,0,1500.5,0.5,
=A1+1,actuator,,0.41,1,,20,2,
a/#/$b$,sensor,,0.2,,,,3,21.5
007,sensor,5,0.5,,,,4,-3
"""
ROWS = [line.split(",") for line in CLEAN.splitlines()]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
PROBLEM = '[model]\nfile = "rod"\n[actuators]\ntable = "t"\n{}\n[sensors]\ntable = "t"\n{}\n'


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row if cell.value == "=A1+1"):
            cell.data_type = "s"
    return exports.written(book.save)


def typed(row):
    return [*row[:2], *(float(cell) if cell else None for cell in row[2:])]


@pytest.fixture
def load(tmp_path):
    variables = {"A": rod(6).A, "points": np.arange(6)[:, None] / 10, "B": np.eye(6, 2)}
    (tmp_path / "rod").write_bytes(exports.mat(variables))

    def load(table, keys="", problem=None):
        (tmp_path / "t").write_bytes(table.encode() if isinstance(table, str) else table)
        (tmp_path / "p.toml").write_bytes(problem or PROBLEM.format(keys, keys).encode())
        return load_problem(tmp_path / "p.toml")

    return load


def check(problem):
    plant = problem.plant
    assert (plant.actuator_names, plant.sensor_names) == (("Süd 1", "=A1+1"), ("a/#/$b$", "007"))
    np.testing.assert_array_equal(array(plant.B), np.eye(6)[:, [1, 4]] * [2.5, 1])
    np.testing.assert_array_equal(array(plant.C), np.eye(6)[[2, 5]])
    assert [*problem.limits.low, *problem.limits.high] == [0, -np.inf, 1500.5, 20]
    assert [*problem.weights.R.diagonal(), *problem.weights.Q.diagonal()] == [0.5, 2, 3, 4]
    assert list(problem.setpoint) == [21.5, -3]


SAVED = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1500", "1.500").replace("-3", "−3"),
    "declared": "sep=;\n" + SEMICOLONS,
    "quoted": "\n".join(",".join(f'"{cell.replace(".", ",")}"' for cell in row) for row in ROWS),
    "title": "Heaters, rev. 2; draft\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,,,,\n\n"),
    "letter case": CLEAN.replace("name,kind,node,x", "NAME,Type,Node ID,X").replace(
        "sensor", "Sensor"
    ),
    "blanks": CLEAN.replace(",", " , "),
    "units": CLEAN.replace(",x,", ",x (mm),")
    .replace("0.41", "410")
    .replace("0.2,", "200,")
    .replace("sensor,5,0.5", "sensor,5,500"),
    "more columns": CLEAN.replace("\n", ",cable\n"),
    "xlsx": workbook(Notes=[["Rig 4"]], Sheet1=[["Plan"], [], ROWS[0], *map(typed, ROWS[1:])]),
    "xlsx of text": workbook(Sheet1=[[None, *row] for row in ROWS]),
    "two sheets": workbook(Sensors=[ROWS[0], *ROWS[3:]], Heaters=ROWS[:3]),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_is_the_clean_one(load, form):
    check(load(SAVED[form]))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-be", "utf-8-sig"])
def test_so_is_a_problem_file_from_windows(load, tmp_path, encoding):
    (tmp_path / "new").mkdir()
    (tmp_path / "new/tableau é").write_text(CLEAN)
    text = "# 20 °C\n" + PROBLEM.format("", "").replace('"t"', '"New\\tableau é"')
    check(load("", problem=text.replace("\n", "\r\n").encode(encoding)))


def test_keys_name_other_headings_encodings_and_marks(load):
    table = "Nazwa;Węzeł;Moc\nŁódź;1;1.500\n".encode("cp1250")
    keys = 'encoding = "cp1250"\ndecimal = ","\n'
    keys += 'columns = { name = "Nazwa", node = "Węzeł", high = "Moc" }'
    problem = load(table, keys)
    assert (problem.plant.actuator_names, list(problem.limits.high)) == (("Łódź",), [1500])


def test_the_problem_file_fills_empty_cells(load):
    text = PROBLEM.format("limits = [-1, 9]", "[control]\nsetpoint = 7")
    problem = load("node,max,setpoint\n0,,1\n1,4,\n", problem=text.encode())
    assert [*problem.limits.low, *problem.limits.high, *problem.setpoint] == [-1, -1, 9, 4, 1, 7]


def test_a_table_with_no_places_describes_the_models_own_inputs(load):
    text = '[model]\nfile = "rod"\nfirst_node = 1\n[actuators]\ntable = "t"\n'
    text += '[sensors]\nnodes = [6]\nnames = ["tip"]'
    plant = load("name,gain\nleft,2\nright,3\n", problem=text.encode()).plant
    np.testing.assert_array_equal(array(plant.B), np.eye(6, 2) * [2, 3])
    assert (plant.actuator_names, plant.sensor_names) == (("left", "right"), ("tip",))
    assert list(plant.C.indices) == [5]


def test_a_sensor_on_a_structure_also_names_its_velocity(load):
    text = PROBLEM.format("", "").replace('"rod"', '"rod"\nK = "-A"\nM = "-A"')
    problem = load(CLEAN, problem=text.encode())
    assert problem.plant.sensor_names[1::2] == ("007", "007 velocity")
    assert [*problem.setpoint, *problem.weights.Q.diagonal()] == [21.5, -3, 0, 0, 3, 4, 3, 4]
    problem = load(CLEAN, problem=f"{text}[weights]\nvelocity = 0.5".encode())
    assert list(problem.weights.Q.diagonal()) == [3, 4, 0.5, 0.5]


def bomb():
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("xl/workbook.xml", "")
            archive.filelist[0].file_size = 2**28

    return exports.written(write)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            CLEAN.replace("Süd 1,actuator,1", "Süd 1,actuator,9"),
            'Line 2, actuator "Süd 1": There is no node 9',
        ),
        (CLEAN.replace("0.41", "410"), r'Line 3, actuator "=A1\+1": .*off the model.*units'),
        (CLEAN.replace("0.41", "0.11"), r'"=A1\+1": Node 1 .*actuator "Süd 1" is on it too'),
        (CLEAN.replace("sensor,5", "sensor,4"), r'"007": Its node 4 is at \(0.4\).*counted from 0'),
        (CLEAN.replace("20,2", "20,0"), r'R must be positive.*actuator "=A1\+1"'),
        (CLEAN.replace(",3,21", ",-3,21"), 'Q must not be negative.*sensor "a/#'),
        (CLEAN.replace("1,,20", "0,,20"), r'gain must not be zero.*"=A1\+1"'),
        (CLEAN.replace("0,1500.5", "9,1"), "Line 2: The low limit of Süd 1"),
        (CLEAN.replace("4,-3", "4,"), 'Line 5, sensor "007" has no setpoint'),
        (CLEAN.replace("2.5", "2,5").replace("0.5,\n", "0.5,1\n"), "Line 2 has more fields"),
        (CLEAN.replace("2.5", "2.5 W"), "Line 2: \"gain\" is '2.5 W'"),
        (CLEAN.replace("007", "A/#/$B$"), "Line 5: The name .* is taken: line 4"),
        (CLEAN.replace("007", ""), "Line 5 has no name"),
        (CLEAN.replace("007", "0\x1b7"), "Line 5: .*control character"),
        (CLEAN.replace("007,sensor", "007,senser"), "Line 5 .*Write actuator, sensor or both"),
        (CLEAN.replace("setpoint", "setpiont"), 'Is "setpiont" the column setpoint'),
        (CLEAN.replace("Süd", '"Süd'), "Line 2 .*quote is never closed"),
        (CLEAN[:-9], "Line 5 .*cut short"),
        (SEMICOLONS.replace("2,5", "2.5"), "Use one decimal mark"),
        ("node;max\n1;1.500\n", 'Line 2 has 1.500.*decimal = ","'),
        (CLEAN.replace("Süd", "Нагреватель").encode("cp1251"), 'line 2 .*encoding = "cp1251"'),
        ("1,2\n3,4\n", "No row is a header"),
        ("name,node\n", "lists no actuators"),
        (workbook(One=ROWS, Two=ROWS), 'Set sheet to one of "One", "Two"'),
        (workbook(S=[["node", "max"], [1, "=2*3"]]), "row 2: .*formula with no saved value"),
        (workbook(S=[["node", "name"], [1, datetime.date(2020, 1, 2)]]), "made a date"),
        (SAVED["xlsx"][:-99], "xlsx file is damaged"),
        (bomb(), "past the limit"),
    ],
    ids=lambda value: "",
)
def test_a_mistake_is_named_with_its_line_and_its_name(load, table, message):
    with pytest.raises(InputError, match=rf"p\.toml: .*{message}"):
        load(table)


def test_names_are_kept_by_a_saved_plant(load, tmp_path):
    plant = load(CLEAN).plant
    bandlq.save_plant(plant, tmp_path / "saved")
    again = bandlq.load_plant(tmp_path / "saved")
    assert (again.actuator_names, again.sensor_names) == (plant.actuator_names, plant.sensor_names)
    assert bandlq.load_plant(tmp_path / "saved", sensors={"nodes": [0]}).sensor_names is None


@pytest.mark.parametrize(
    ("names", "message"),
    [("ab", "a list"), (["a"], "1 name cannot"), (["a", "a"], "Two actuators"), (["a", 1], "text")],
)
def test_names_in_python_are_checked(names, message):
    with pytest.raises(InputError, match=message):
        bandlq.Plant(-np.eye(2), np.eye(2), np.eye(2), actuator_names=names)
