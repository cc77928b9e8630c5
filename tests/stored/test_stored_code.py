"""A folder of generated C. The sample has its manifest, and one of its files."""

import shutil
from pathlib import Path

import bandlq


def test_its_files_are_known_as_ours_and_replaced(small_design, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "code-1", tmp_path / "c")
    bandlq.generate_code(small_design, folder)
    assert small_design.id in (folder / "bandlq_tables.h").read_text(encoding="utf-8")
