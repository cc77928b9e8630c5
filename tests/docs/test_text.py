"""What can be checked by reading the pages: their links, their names and the files they show."""

import re
import shutil
import tomllib
from itertools import pairwise
from pathlib import Path

import pytest

import bandlq
from bandlq.hot_plate import write_hot_plate
from tests.docs.pages import GUIDE, PAGES, blocks, prose, read
from tests.support.paths import ROOT

EXAMPLE = ROOT / "examples/hot_plate"


def links(page):
    return re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(read(page)))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(read(page)), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_to_a_file_and_a_heading_that_exist(page):
    for file, anchor in links(page):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_every_page_that_the_code_cites_exists():
    patterns = "bandlq/**/*.py", "*/bandlq_*/**/*.py", "tests/**/*.py", "examples/**/*.toml"
    texts = (file.read_text("utf-8") for pattern in patterns for file in ROOT.glob(pattern))
    cited = {page for text in texts for page in re.findall(r"docs/[\w/-]+\.md", text)}
    assert cited
    assert cited <= set(PAGES)


@pytest.mark.parametrize("index", ["README.md", "docs/README.md"])
def test_the_index_lists_every_reference_page(index):
    listed = {(ROOT / index).parent / file for file, _ in links(index)}
    assert set(ROOT.glob("docs/reference/*.md")) <= listed


def test_each_chapter_ends_with_a_link_to_the_next():
    for page, following in pairwise(GUIDE):
        assert read(page).endswith(f"]({Path(following).name})\n")


def test_the_reference_names_every_public_name():
    for module, page in ((bandlq, "python"), (bandlq.models, "python"), (bandlq.paper, "paper")):
        reference = read(f"docs/reference/{page}.md")
        assert [name for name in module.__all__ if f"`{name}`" not in reference] == []


@pytest.mark.parametrize(
    ("chapter", "language", "file"),
    [
        ("1-model", "toml", "plate.toml"),
        ("1-model", "csv", "devices.csv"),
        ("2-design", "toml", "plate.toml"),
        ("3-test", "toml", "faults.toml"),
        ("4-deploy", "toml", "boards.toml"),
        ("6-safety", "toml", "safety.toml"),
    ],
)
def test_the_guide_quotes_the_files_of_its_example(chapter, language, file, tmp_path):
    write_hot_plate(shutil.copytree(EXAMPLE, tmp_path / "plate"), 4, 4)
    shown = blocks(read(f"docs/guide/{chapter}.md"), language)[0].splitlines()
    remaining = iter((tmp_path / "plate" / file).read_text("utf-8-sig").splitlines())
    assert [line for line in shown if line not in remaining] == []  # and so in the same order


def test_the_examples_have_the_protection_that_new_writes(tmp_path):
    site = write_hot_plate(tmp_path, 4, 4)[-1]
    written, boards, tested = (
        tomllib.loads(path.read_text("utf-8"))["safety"]
        for path in (site, EXAMPLE / "boards.toml", EXAMPLE / "safety.toml")
    )
    assert written == boards == tested | {"safe_output": 0}
