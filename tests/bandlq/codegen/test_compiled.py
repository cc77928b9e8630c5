"""The generated C, compiled, against the gateways and their core."""

import ctypes
import re
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import bandlq
from bandlq import generate_code
from tests.support.compiled import (
    SAFETY,
    SANITIZERS,
    STRICT,
    TROUBLE,
    Fleet,
    Law,
    build,
    checked,
    toml_file,
)
from tests.support.loop import Loop
from tests.support.observers import arbitrary_design, plate_design, unstable_design
from tests.support.plants import square_plate
from tests.support.sites import named
from tests.support.structures import mirror

pytestmark = pytest.mark.system
LAWS = "static", "observer"
STOPPED, TRIPPED, MISSING, OUT_OF_RANGE, SILENT_PEER = 1, 2, 4, 8, 16


def written(design, folder, safety=None, **options):
    file = safety and toml_file(folder / "safety.toml", {"safety": safety})
    return generate_code(design, folder / "c", safety=file, **options).folders


def compiled(design, folder, safety=None, **options):
    return Law(written(design, folder, safety, **options)[""])


@cache
def pushed_design():
    """Most of its heaters rest at a limit."""
    problem = bandlq.Problem(bandlq.models.heat((6, 6)), Q=25, limits=(0, 4), setpoint=1)
    return bandlq.make_design(problem)


@pytest.mark.parametrize("law", LAWS)
def test_it_gives_the_commands_of_real_gateways(law, tmp_path):
    design, faults = plate_design(law), toml_file(tmp_path / "faults.toml", TROUBLE)
    trace = bandlq.run_hil(design, tmp_path / "run", steps=300, faults=faults).trace
    assert {0, 40, 200} <= set(trace.u.ravel())
    assert set(trace.modes.ravel()) == {0, 1, 2}
    for single, allowed in ((False, 1e-7), (True, 1e-4 * 200)):
        c = Law(
            generate_code(design, tmp_path / f"{single}", safety=faults, single=single).folders[""]
        )
        u, modes = zip(*((c.step(y), c.mode) for y in trace.y_read), strict=True)
        assert abs(u - trace.u).max() < allowed
        assert list(modes) == trace.modes.max(axis=1).tolist()


@pytest.mark.parametrize(
    ("law", "integral", "gateways"),
    [("static", True, 3), ("static", False, 1), ("observer", True, 3), ("observer", False, 2)],
)
def test_it_follows_the_core_through_random_trouble(law, integral, gateways, tmp_path):
    design, random = plate_design(law, integral=integral), np.random.default_rng(gateways)
    safety = SAFETY | {"hold_periods": 3, "runaway": "off"}
    loop = Loop(design, gateways, as_built=True, **safety)
    c = Fleet(written(design, tmp_path, safety, gateways=gateways))
    wrong, seen, load = {}, [], 0.0

    def read(y):
        for sensor, (end, value) in wrong.items():
            y[sensor] = value if len(loop.y) < end else y[sensor]
        seen.append(y)
        return y

    for step in range(1500):
        if random.random() < 0.02:
            value = random.choice([np.nan, np.nan, np.nan, 220, -5, 240, np.inf, -1e200, 30])
            wrong[random.integers(16)] = step + random.integers(1, 80), value
        if (event := random.random()) < 0.04:
            loop.switch(stopped := event < 0.004)
            c.all("stop" if stopped else "resume")
            loop.announce(), c.exchange(values=False)
        elif event < 0.05:
            loop.retarget(setpoint := random.uniform(100, 190))
            for each in c.laws.values():
                assert each.find_targets(np.full(16, setpoint))[0] == 0
                assert each.aim()
        elif event < 0.06:
            load = design.plant.B @ random.uniform(-30, 30, 16)
        loop.run(1, read, load)
        u, modes = c.step(seen[-1], 16)
        assert abs(u - loop.u[-1]).max() < 1e-7, step
        assert modes.tolist() == loop.modes[-1].tolist(), step
    assert np.bincount(np.ravel(loop.modes).astype(int)).min() > 1000


@pytest.mark.parametrize("law", LAWS)
def test_a_dead_neighbour_is_held_and_then_dropped(law, tmp_path):
    design = plate_design(law)
    loop, c = Loop(design, 4, as_built=True), Fleet(written(design, tmp_path, gateways=4))
    for step in range(80):
        if step == 40:
            loop.kill("g2"), c.away.add("g2")
        u, modes = c.step(loop.run(1).y[-1], 16)
        assert abs(u - loop.u[-1]).max() < 1e-7
        assert modes.tolist() == loop.modes[-1].tolist()
        assert c.laws["g0"].call("alarms") == (SILENT_PEER + MISSING) * (step >= 48)


@pytest.mark.parametrize(("integral", "gateways"), [(False, 3), (True, 1)])
def test_it_forgets_the_states_that_have_strayed_as_the_core_does(integral, gateways, tmp_path):
    design = unstable_design(integral)
    loop, c = Loop(design, gateways), Fleet(written(design, tmp_path, gateways=gateways))
    for step in range(200):
        y = np.full(6, np.nan if 5 <= step < 150 else 0.01)
        u, _ = c.step(y, 6)
        assert abs(u - loop.run(1, lambda _, y=y: y).u[-1]).max() < 1e-7
    assert all(each.controllers.observer.has_strayed for each in loop.gateways.values())


@pytest.mark.parametrize(
    ("compiler", "flags"),
    [("gcc", ["-O3"]), ("gcc", ["-O1", *SANITIZERS]), ("clang", ["-O2", *SANITIZERS])],
    ids=["gcc", "gcc sanitized", "clang sanitized"],
)
def test_each_kind_of_law_builds_cleanly_and_passes_its_vectors(compiler, flags, tmp_path):
    one = bandlq.Problem(bandlq.Plant(A=[[1.0]], B=[[1.0]], C=[[1.0]]), limits=(-3, 3))
    for number, (design, safety, options) in enumerate(
        [
            (plate_design("observer"), SAFETY, {"single": True}),
            (plate_design("static"), SAFETY, {"gateways": 2}),
            (arbitrary_design(summed=True), None, {"gateways": 2, "single": False}),
            (unstable_design(), None, {"single": True}),
            (bandlq.make_design(one), {"trip_low": -9}, {"single": True}),
        ]
    ):
        (folder := tmp_path / str(number)).mkdir()
        done = checked(
            [*written(design, folder, safety, **options).values()][-1], *flags, compiler=compiler
        )
        assert (done.returncode, done.stdout[:6], done.stderr) == (0, "PASSED", "")


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("bandlq_tables.h", r"\.gain=(\d)", r".gain=1\1"),
        ("bandlq_tables.h", r"\.trip_high=230", ".trip_high=INFINITY"),
        ("bandlq.c", r"own->u \+ row->largest_step", "row->high"),
    ],
)
def test_the_checker_fails_for_a_wrong_law(file, old, new, tmp_path):
    folder = written(plate_design("static"), tmp_path, SAFETY, single=True)[""]
    (folder / file).write_text(re.sub(old, new, (folder / file).read_text(encoding="utf-8")))
    done = checked(folder)
    assert (done.returncode, done.stdout[:6]) == (1, "FAILED")


def test_it_needs_no_library_and_all_its_data_is_constant(tmp_path):
    folder = written(plate_design("observer"), tmp_path, SAFETY, gateways=2, single=True)["g0"]
    for source in folder.glob("*.c"):
        flags = *STRICT, "-O2", "-Wdouble-promotion", "-fno-pic", "-fno-stack-protector", "-c"
        listed = subprocess.check_output(["nm", build(tmp_path / "o", *flags, source)], text=True)
        assert set(re.findall(r" (\w) ", listed)) <= set("TtRr")
    refused = subprocess.run(["gcc", "-ffast-math", "-E", folder / "bandlq.c"], capture_output=True)
    assert b"-fno-fast-math" in refused.stderr


def test_two_laws_with_hostile_names_link_into_one_program(small_design, tmp_path):
    names = ["*/ int x; /*", "a\\", "??/", "%s\\n", '"; bandlq_x', "温度\u202e", "a b", "a-b"]
    left = generate_code(named(small_design, names, names), tmp_path / "l", prefix="left")
    right = generate_code(pushed_design(), tmp_path / "r", single=True)
    (tmp_path / "main.c").write_text("""#include <stdio.h>
        #include "l/left.h"
        #include "r/bandlq.h"
        int main(void) {
            static left_state a; static bandlq_state b;
            double y[LEFT_SENSORS] = {0}, u[LEFT_ACTUATORS];
            float z[BANDLQ_SENSORS] = {0}, v[BANDLQ_ACTUATORS];
            left_init(&a); bandlq_init(&b); left_step(&a, y, u); bandlq_step(&b, z, v);
            printf("%.17g|%.9g|%d", u[LEFT_U_A_B], v[1], LEFT_U_A_B_7);
            for (int j = 0; j < LEFT_SENSORS; j++) printf("|%s", left_sensors[j].name);
            return 0;
        }\n""")
    sources = [each for code in (left, right) for each in code.folders[""].glob("*.c")]
    for compiler in ("gcc", "clang"):
        program = build(
            tmp_path / "both", *STRICT, tmp_path / "main.c", *sources, compiler=compiler
        )
        u, v, place, *said = subprocess.check_output(program, encoding="utf-8").split("|")
        assert (place, said) == ("7", names)
        for value, design, row in ((u, small_design, 6), (v, pushed_design(), 1)):
            wanted = design.u_ss + design.K @ design.y_ss
            assert float(value) == pytest.approx(wanted.clip(design.limits.low, 4)[row], 1e-5)


def test_the_readings_are_in_the_designs_order_even_if_some_are_not_heard(tmp_path):
    plant = square_plate(5)
    plant = bandlq.Plant(plant.A, plant.B[:, [7, 2]], plant.C, plant.E)
    design = bandlq.make_design(bandlq.Problem(plant, Q=9, setpoint=1, neighbours=2))
    y = np.random.default_rng(0).normal(size=plant.sensors)
    assert np.unique(design.K.indices).size < y.size
    assert compiled(design, tmp_path).step(y) == pytest.approx(
        design.u_ss - design.K @ (y - design.y_ss)
    )


def test_a_mirrors_observer_is_the_designs_linear_law(tmp_path):
    design = bandlq.make_design(bandlq.Problem(mirror(7), Q=1e14, period=1e-6, law="observer"))
    law, readings = design.controller(), 1e-7 * np.random.default_rng(0).normal(size=(300, 9))
    z, wanted = np.zeros(law.A.shape[0]), []
    for y in readings:
        wanted.append(law.C @ z + law.D @ y)
        z = law.A @ z + law.B @ y
    for single, share in ((False, 1e-10), (True, 1e-4)):
        (folder := tmp_path / str(single)).mkdir()
        c = compiled(design, folder, single=single)
        assert abs(np.array([c.step(y) for y in readings]) - wanted).max() < share * np.ptp(wanted)


def test_a_slow_sum_goes_on_in_single_precision(tmp_path):
    """Each step is a tenth of what a float can add to this sum."""
    plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    design = bandlq.make_design(bandlq.Problem(plant, period=0.1, integral=True))
    design = replace(design, integral=replace(design.integral, approach_s=None))
    c, per_step = compiled(design, tmp_path, single=True), 0.1 * design.Ki[0, 0]
    c.step([100 / per_step])
    first = c.step([0])
    for _ in range(20_000):
        c.step([4e-7 / per_step])
    assert first - c.step([0]) == pytest.approx(20_000 * 4e-7, rel=0.01)


def test_single_precision_keeps_within_limits_that_no_float_equals(tmp_path):
    plant = bandlq.Plant(A=[[-1.0]], B=[[1.0]], C=[[1.0]])
    design = bandlq.make_design(bandlq.Problem(plant, Q=9, limits=(0.7, 1.1), setpoint=1))
    c = compiled(design, tmp_path, single=True)
    u = np.ravel([c.step([y]) for y in (-1e9, 1e9, np.nan, 1e30)])
    assert u == pytest.approx([1.1, 0.7, 0.7, 0.7])
    assert 0.7 <= u.min() < u.max() <= 1.1


def test_stops_and_trips_hold_until_a_resume_and_are_shown(tmp_path):
    c, good = compiled(plate_design("observer"), tmp_path, SAFETY), np.full(16, 170.0)
    hot = np.where(np.arange(16) == 3, 240, good)
    assert (c.step(good).max(), c.mode, c.call("alarms")) == (40, 0, 0)
    c.call("stop")
    assert (c.step(good).max(), c.mode, c.call("alarms")) == (0, 2, STOPPED)
    c.call("resume"), c.step(hot), c.call("resume")
    assert (c.step(hot)[3], c.call("alarms")) == (0, TRIPPED + MISSING + OUT_OF_RANGE)
    assert (c.step(good)[3], c.call("alarms")) == (0, TRIPPED)
    c.call("resume")
    assert (c.step(good)[3] > 0, c.mode, c.call("alarms")) == (True, 0, 0)
    c.call("trip", 16), c.call("trip", -1)
    assert c.call("alarms") == 0
    c.call("trip", 3)
    assert (c.step(good)[3], c.call("alarms")) == (0, TRIPPED)


@pytest.mark.parametrize("design", [pushed_design, plate_design])
def test_it_finds_the_designs_own_steady_states(design, tmp_path):
    design, random = design(), np.random.default_rng(0)
    c, (low, high) = compiled(design, tmp_path), (design.limits.low, design.limits.high)
    for factor in (1, 0.8, 1 + 0.05 * random.normal(size=low.size), 20):
        wanted = design.retarget(factor * design.setpoint)
        limited, y, u, z = c.find_targets(wanted.setpoint)
        assert limited == ((wanted.u_ss == low) | (wanted.u_ss == high)).sum()
        assert y == pytest.approx(wanted.y_ss, rel=1e-6)
        assert u == pytest.approx(wanted.u_ss, abs=1e-6 * high.max())
        if design.observer:
            assert z == pytest.approx(
                design.observer.at(wanted.x_ss, wanted.u_ss), abs=1e-6 * z.max()
            )


def test_a_large_plants_sparse_map_finds_them_too(tmp_path, monkeypatch):
    monkeypatch.setattr("bandlq_design.courses.slopes._FEW_ENTRIES", 0)
    design = plate_design("observer")
    c = compiled(design, tmp_path)
    for setpoint in (150, np.where(np.arange(16) == 5, 210, 180), 0):
        wanted = design.retarget(setpoint)
        limited, y, u, _ = c.find_targets(wanted.setpoint)
        assert limited == (wanted.u_ss == 0).sum()
        assert max(abs(y - wanted.y_ss).max(), abs(u - wanted.u_ss).max()) < 0.01


@pytest.mark.parametrize("bad", [np.nan, np.inf, 230, 216, -1])
def test_a_set_point_beyond_a_trip_or_the_range_changes_nothing(bad, tmp_path):
    c = compiled(plate_design("static"), tmp_path, SAFETY)
    before = c.state.raw
    c.find_targets(np.where(np.arange(16) == 7, bad, 180))
    assert (c.aim(), c.state.raw) == (0, before)


def test_a_message_that_does_not_fit_changes_nothing(tmp_path):
    c = Law(written(plate_design("observer"), tmp_path, gateways=2)["g0"])
    before = c.state.raw
    for peer, field, value in (
        (1, "count", 0),
        (-1, "count", 0),
        (0, "count", 3),
        (0, "trips", 99),
    ):
        message = np.zeros(1, c.message)
        message[field] = value
        assert (c.call("receive", peer, message, ctypes.c_long(0)), c.state.raw) == (0, before)
