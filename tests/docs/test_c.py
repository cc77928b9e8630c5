"""The pages on the generated C and the FMU, as they stand."""

import json

import pytest

from tests.docs.pages import blocks, commands, read
from tests.support.compiled import STRICT, build
from tests.support.sites import require

PLATE = "bandlq new out/plate --zones 4x4\nbandlq design out/plate/plate.toml -o out/plate/design\n"


@pytest.mark.system
def test_they_lead_from_the_readmes_plate_to_an_fmu_a_microcontroller_and_a_mixed_fleet(
    shell, tmp_path
):
    require("cc", "arm-none-eabi-gcc", "qemu-system-arm")
    assert PLATE in read("README.md")
    page, work = read("docs/reference/c.md"), tmp_path / "out/plate"
    said = shell([PLATE, *commands(read("docs/reference/fmu.md")), *commands(page)])
    assert "\n150.0 to 150.0 °C" in said
    assert said.count("PASSED: ") == 2
    record = json.loads((work / "mixed/run.json").read_text())
    assert (record["error"], list(record["external"])) == (None, ["g1"])
    (work / "shown.c").write_text("".join(blocks(page, "c")))
    build(work / "shown.o", *STRICT, "-c", "-I", work / "law", work / "shown.c")
