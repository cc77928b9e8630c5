"""The commands in the README and in docs/, as they stand. Fixed ports get a network namespace."""

import json
import re

import pytest

from tests.docs.pages import COMMISSIONING, GUIDE, PAGES, blocks, commands, on_the_boards, read
from tests.support.boards import script
from tests.support.exports import write_rotor
from tests.support.namespaces import network

AFTER_THE_DEMO = [
    "README.md",
    "docs/reference/faults-file.md",
    "docs/reference/exports.md",
    "docs/reference/python.md",
]
AFTER_THE_GUIDE = "docs/reference/security.md"
ELSEWHERE = {
    "docs/reference/c.md": "tests/docs/test_c.py",
    "docs/reference/fmu.md": "tests/docs/test_c.py",
    "docs/reference/deployment.md": "tests/docs/test_deployment.py",
    "docs/reference/monitoring.md": "tests/docs/test_monitoring.py",
    "docs/reference/paper.md": "tests/docs/test_examples.py",
    "docs/reference/method.md": "tests/design/riccati/test_cluster.py",
    "docs/reference/reproduction.md": "Makefile",
}


def test_no_page_has_commands_that_no_test_runs():
    manual = {page for page in PAGES if page != "CONTRIBUTING.md" and commands(read(page))}
    assert manual == {*GUIDE, AFTER_THE_GUIDE, *AFTER_THE_DEMO, *ELSEWHERE}


@pytest.mark.system
def test_the_readme_and_the_pages_that_go_on_from_the_demo(shell, tmp_path):
    write_rotor(tmp_path)
    shell(block for page in AFTER_THE_DEMO for block in commands(read(page)))
    assert (tmp_path / "out/plate/design/run/report.html").exists()
    assert 'failures="0"' in (tmp_path / "out/hil.xml").read_text()
    assert (tmp_path / "out/steady.vtu").exists()


@pytest.mark.system
def test_the_guide_leads_from_a_new_plate_to_a_running_fleet(shell, tmp_path):
    # The guide needs `make demo` only to install. The test of the README runs the demo itself.
    script(tmp_path / "bin/make", "#!/bin/sh\n")
    script(tmp_path / ".venv/bin/activate", "")
    guide = "".join(read(page) for page in GUIDE if page != COMMISSIONING).replace(
        on_the_boards(), ""
    )
    with network(1) as (host,):
        said = shell(commands(guide), host.enter)
    assert re.search(r"g1 +normal", said)
    for line in (
        "2 of 2 gateways took it",
        "Stopped 2 of 2",
        "The ramp is held at",
        "Manual: 'H6' at 0 W.",
        "\nIt tripped.",
        "\nIt has an offset.",
        "it read 22 °C at a command of 200 W",
        "would settle at 22 °C and not 10 °C",
        "g0: Degraded: 'H",
        "g0: normal again",
    ):
        assert line in said
    work = tmp_path / "out/guide"
    assert re.search(r"\n0\.0\d K at most", said)
    assert all((work / f"{name}.png").exists() for name in ("simulated", "bode", "step"))
    records = {
        path.parent.name: json.loads(path.read_text()) for path in work.glob("runs/*/run.json")
    }
    for run in ("plain", "faults", "clock", "recorded", "trial", "field"):
        assert records[run]["error"] is None
    assert records["trial"]["tracking_error"] < 0.01
    assert records["faults"]["tracking_error"] < 1e-5 < 1e-3 < records["offset"]["tracking_error"]
    assert 'failures="1"' in (work / "hil.xml").read_text()

    (work / "worst.toml").write_text(blocks(read("docs/guide/6-safety.md"), "toml")[-1])
    overheat = (
        "bandlq hil design --gateways 2 --steps 300 --faults worst.toml -o runs/worst || true\n"
    )
    (work / "FLEET").symlink_to("runs/plain/gateways")
    shell(["cd out/guide\n", overheat, *commands(read(AFTER_THE_GUIDE))])
    assert "beyond its target" in json.loads((work / "runs/worst/run.json").read_text())["error"]
