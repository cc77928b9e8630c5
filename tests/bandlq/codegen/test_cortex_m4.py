"""The hot plate's whole law on an emulated Cortex-M4, by the commands in its start-up file."""

import re
import shutil
import subprocess

import pytest

import bandlq
from tests.support.compiled import STRICT
from tests.support.observers import plate_design
from tests.support.processes import PATIENCE_S
from tests.support.sites import require

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    require("arm-none-eabi-gcc", "qemu-system-arm")
    found = {law: tmp_path_factory.mktemp(law) for law in ("static", "observer")}
    for law, prefix in zip(found, (None, "plate"), strict=True):
        bandlq.generate_code(plate_design(law), found[law], single=True, prefix=prefix)
    return found


def emulated(folder):
    """The finished process of QEMU, or of the compiler if that fails."""
    comment = (folder / "check/cortex-m4/start.c").read_text().replace("\\\n *", "")
    compiler, qemu = (line.split() for line in re.findall(r"^ \* {5}(\S.*)", comment, re.M))
    options = {"cwd": folder, "capture_output": True, "text": True, "timeout": PATIENCE_S}
    built = subprocess.run([*compiler, *STRICT], check=False, **options)
    if built.returncode or built.stderr:
        return built
    return subprocess.run(qemu, stdin=subprocess.DEVNULL, check=False, **options)


@pytest.mark.parametrize("law", ["static", "observer"])
def test_the_hot_plate_passes_in_256_kb_of_flash_and_16_kb_of_ram(folders, law):
    done = emulated(folders[law])
    assert (done.returncode, done.stderr[:7]) == (0, "PASSED:"), done.stderr
    used = re.search(r"flash (\d+), variables (\d+), stack (\d+)", done.stderr)
    flash, variables, stack = map(int, used.groups())
    assert flash <= 256 * 1024
    assert 0 < variables < variables + stack <= 16 * 1024


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("bandlq_tables.h", r"(terms\[\][^}]*?\.gain=)", r"\g<1>1.01f * ", "FAILED: the first"),
        ("check/check.c", r"bandlq_init\(&state\);", "__builtin_trap();", "took a fault"),
        ("check/check.c", r"static long wrong;", "\\g<0> char big[13000];", "less than 1 kB"),
    ],
    ids=["coefficient", "fault", "too large"],
)
def test_a_spoiled_program_fails(folders, file, old, new, words, tmp_path):
    folder = shutil.copytree(folders["static"], tmp_path / "c")
    text, changes = re.subn(old, new, (folder / file).read_text(), count=1)
    assert changes
    (folder / file).write_text(text)
    done = emulated(folder)
    assert done.returncode == 1
    assert words in done.stderr
