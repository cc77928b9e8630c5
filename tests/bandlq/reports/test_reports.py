"""The HTML reports, as a browser shows them."""

import json

import pytest

import bandlq
from tests.support import processes
from tests.support.browser import browser  # noqa: F401
from tests.support.plants import square_plate

MARKUP = "<img src=x>&amp; $a_$"
NAMES = [MARKUP, *(f"TC {number}" for number in range(1, 8))]
FAULTS = "[[dead_actuator]]\nactuators = [0, 1]\n[pass]\ntracking_error = 1e-6\n"


@pytest.fixture
def problem(tmp_path):
    plate = square_plate(4)
    bandlq.save_plant(
        bandlq.Plant(plate.A, plate.B, plate.B.T, plate.E, sensor_names=NAMES), tmp_path / "p.npz"
    )
    text = '[model]\nfile = "p.npz"\n[control]\nsetpoint = 1\n[actuators]\nlimits = [0, 1]\n'
    (tmp_path / "p.toml").write_text(text)
    return tmp_path / "p.toml"


def show(browser, report, tmp_path):  # noqa: F811
    """Open the report away from its folder, as a colleague would."""
    browser.open(report.rename(tmp_path / f"mailed-{report.parent.name}.html").as_uri())
    assert browser.errors() == []
    assert browser.run("return document.querySelector('h1').nextElementSibling.id") == "verdict"
    widths = browser.run("return [...document.images].map(image => image.naturalWidth)")
    assert min(widths) > 500
    return len(widths)


def test_the_reports_stand_alone_and_give_the_verdict_first(problem, browser, tmp_path):  # noqa: F811
    done = processes.bandlq("design", problem, "-o", tmp_path / "design", "--sweep", "--json")
    figures = json.loads(done.stdout)
    assert show(browser, tmp_path / "design/report.html", tmp_path) == 6
    assert f"leaves {figures['actuators_at_limit']} actuators at a limit" in browser.text(
        "#verdict"
    )
    assert figures["design"] in browser.text("h1")
    assert MARKUP in browser.texts("td")

    design = bandlq.load_design(tmp_path / "design")
    (tmp_path / "faults.toml").write_text(FAULTS)
    failed = bandlq.run_hil(design, tmp_path / "bad", gateways=1, faults=tmp_path / "faults.toml")
    assert show(browser, tmp_path / "bad/report.html", tmp_path) == 3
    assert browser.text("#verdict strong") == "Failed"
    assert browser.text("#verdict li") == failed.record["error"]

    bandlq.run_hil(design, tmp_path / "short", gateways=1, steps=300)
    assert show(browser, tmp_path / "short/report.html", tmp_path) == 2
    assert browser.text("#verdict strong") == "Passed, with reservations"
    assert "out of reach" in browser.text("#verdict")

    bandlq.run_hil(design.retarget(design.y_ss), tmp_path / "good", gateways=1, steps=300)
    assert show(browser, tmp_path / "good/report.html", tmp_path) == 2
    assert browser.text("#verdict strong") == "Passed"


@pytest.mark.system
def test_a_report_of_the_users_own_is_left_alone(problem, tmp_path):
    mine = tmp_path / "report.html"
    mine.write_text("<p>Mine")
    done = processes.bandlq("design", problem, "-o", tmp_path)
    assert (done.returncode, mine.read_text()) == (0, "<p>Mine")
    assert "Not written" in done.stdout
