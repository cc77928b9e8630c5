"""What `bandlq codegen` writes and refuses. None of this needs a compiler."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import bandlq
from bandlq import DesignError, InputError, generate_code
from bandlq.codegen import text
from bandlq_design.design import loop_at
from tests.support import processes
from tests.support.compiled import toml_file
from tests.support.paths import ROOT
from tests.support.sites import deployed, named, site, snapshot

NASTY = st.text(st.sampled_from('*/?\\"\n\r\0 a_1ü\u202e'))


def lag(**keys):
    plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    return bandlq.make_design(bandlq.Problem(plant, **{"Q": 3.0, "period": 0.1} | keys))


@given(NASTY)
def test_no_name_can_end_a_comment_or_a_line(name):
    assert not re.search(r"\*/|/\*|\?\?|[\n\r\0\u202e]", text.comment(name))


@given(NASTY)
def test_a_string_holds_its_name(name):
    literal = text.string(name)
    assert re.fullmatch(r'"([^"\\?*]|\\[0-3][0-7]{2})*"', literal)
    assert literal[1:-1].encode().decode("unicode_escape").encode("latin-1").decode() == name


@given(st.lists(NASTY, max_size=12))
def test_identifiers_are_plain_and_differ(names):
    words = text.identifiers(names)
    assert len(set(words)) == len(names)
    assert all(re.fullmatch("[A-Z0-9_]+", word) for word in words)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_literal_gives_back_every_bit(value):
    assert float(text.reals([value], False)[0]) == value
    single = text.reals([value], True)[0].removesuffix("f")
    assert np.float32(float(single)) == text.rounded(value)


def test_the_command_writes_the_fixed_source_and_says_what_is_left_to_the_caller(
    small_design, tmp_path
):
    bandlq.save_design(named(small_design), tmp_path / "design")
    safety = toml_file(
        tmp_path / "s.toml", {"safety": {"trip_high": {"rim": 3}, "runaway": "trip"}}
    )
    done = processes.bandlq("codegen", tmp_path / "design", "--safety", safety, "--json")
    (warning,), out = json.loads(done.stdout)["warnings"], tmp_path / "design/c"
    assert "no runaway detection" in warning
    assert (out / "bandlq.c").read_text() == (ROOT / "bandlq/codegen/c/bandlq.c").read_text()
    header = (out / "bandlq.h").read_text(encoding="utf-8")
    assert re.search(r"BANDLQ_Y_RIM = 6, /\* rim: target \S+ trips above 3 \*/", header)
    assert "Runaway detection" in header
    includes = {i for f in out.glob("*.[ch]") for i in re.findall("#include (<.*)", f.read_text())}
    assert includes == {"<math.h>"}


def test_the_summary_says_what_protects_the_plant_and_at_which_period(tmp_path):
    bandlq.save_design(lag(), tmp_path)
    assert "no trips, ranges or rate limits" in processes.bandlq("codegen", tmp_path).stdout
    rules = {"trip_high": 3, "rate_limit": 2, "sensor_low": -np.inf}
    site_file = toml_file(tmp_path / "site.toml", {"period_s": 0.05, "safety": rules})
    said = " ".join(processes.bandlq("codegen", tmp_path, "--safety", site_file).stdout.split())
    assert "It has trips and rate limits." in said
    assert "period_s = 0.05, but only its [safety] is used" in said


def test_a_fleets_gateways_keep_their_names_and_their_safety(small_design, tmp_path):
    design = named(small_design)
    fleet = deployed(design, tmp_path, site(safety={"rate_limit": 7}))
    code = generate_code(design, tmp_path / "c", fleet=fleet.folder, prefix="oven")
    assert list(code.folders) == ["north", "south"]
    header = (tmp_path / "c/north/oven_north.h").read_text(encoding="utf-8")
    assert "at most 7 a second" in header
    assert re.search(r"To south: \d readings? \(.*\n(.*\n)*? \*  From south: \d reading", header)
    assert "int oven_north_step(oven_north_state *state" in header


def test_writing_again_gives_the_same_files_and_removes_stale_ones(small_design, tmp_path):
    generate_code(small_design, tmp_path / "a")
    generate_code(small_design, tmp_path / "b", gateways=2)
    (tmp_path / "b/g0/notes.txt").write_text("mine")
    generate_code(small_design, tmp_path / "b")
    assert [each.name for each in tmp_path.glob("b/g*/**/*")] == ["notes.txt"]
    shutil.rmtree(tmp_path / "b/g0")
    assert snapshot(tmp_path / "a") == snapshot(tmp_path / "b")


def test_the_users_own_files_are_not_replaced_unasked(tmp_path):
    design = lag()
    (tmp_path / "bandlq.c").write_text("mine")
    with pytest.raises(InputError, match=r"bandlq\.c is in the way"):
        generate_code(design, tmp_path)
    generate_code(design, tmp_path, overwrite=True)
    (tmp_path / "bandlq.h").write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=r"bandlq\.h has your own changes"):
        generate_code(design, tmp_path, single=True)
    with pytest.raises(InputError, match="holds a law with the prefix 'bandlq'"):
        generate_code(design, tmp_path, prefix="other")
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prefix": "2x"}, "must be a letter"),
        ({"prefix": "a-b"}, "must be a letter"),
        ({"prefix": "load"}, "clashes"),
        ({"prefix": "math"}, "clashes"),
        ({"gateways": 99}, "99"),
        ({"gateways": 1, "fleet": "."}, "cannot go with"),
        ({"safety": {"rate_limit": 1}}, r"no \[safety\]"),
        ({"safety": {"safety": {"trip_hihg": 1}}}, "trip_high"),
        ({"safety": {"safety": {"trip_high": [1, 2]}}}, "has 2 numbers"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(small_design, tmp_path, options, message):
    if "safety" in options:
        options = {"safety": toml_file(tmp_path / "s.toml", options["safety"])}
    with pytest.raises(InputError, match=message):
        generate_code(small_design, tmp_path / "c", **options)
    assert not (tmp_path / "c").exists()


def test_single_precision_refuses_a_loop_that_only_the_rounding_makes_unstable(tmp_path):
    """x' = a x + u needs K > a, and the float nearest K is below a."""
    design = lag()
    plant = bandlq.Plant(A=[[1 + 2e-8]], B=[[1.0]], C=[[1.0]])
    design = replace(design, plant=plant, K=sp.csr_array([[1 + 5e-8]]))
    assert loop_at(design, 0.1).stable
    with pytest.raises(DesignError, match="rounded to single precision, the sampled loop is unst"):
        generate_code(design, tmp_path, single=True)


def test_single_precision_refuses_sums_that_would_stall(tmp_path):
    design = lag(integral=True, setpoint=1.0)
    assert generate_code(design, tmp_path, single=True).single.stall < 1e-10
    with pytest.raises(DesignError, match="sum of the actuator 0 would stall"):
        generate_code(replace(design, Ki=1e-11 * design.Ki), tmp_path, single=True)
    slow = replace(design, integral=replace(design.integral, approach_s=1e6))
    with pytest.raises(DesignError, match=r"would stall: a move .* 1e\+07 periods"):
        generate_code(slow, tmp_path, single=True)


def test_single_precision_tells_of_numbers_that_a_float_cannot_hold(tmp_path):
    far = lag(setpoint=1e5, load=1e5, limits=(-1, 1))
    (warning,) = generate_code(far, tmp_path, single=True).warnings
    assert "moves a command by 0.003 of its range" in warning
    with pytest.raises(DesignError, match="set point is of the size 1e"):
        generate_code(lag(setpoint=1e20), tmp_path, single=True)
