"""The FMU, as FMPy sees it."""

import json
import zipfile
from contextlib import contextmanager
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu

import bandlq
from bandlq import InputError, InputWarning, RunError, export_results
from tests.support import processes
from tests.support.compiled import SAFETY, STRICT, TROUBLE, build, toml_file
from tests.support.loop import Loop
from tests.support.observers import plate_design
from tests.support.sites import named, require

Y, U, SETPOINTS = (list(range(first, first + 16)) for first in (0, 16, 32))
STOP, RESUME, REFUSED, MODE, ALARMS = ([number] for number in range(48, 53))


def exported(design, folder, name="law.fmu", **options):
    bandlq.save_design(design, folder / "design")
    return export_results(folder / "design", folder / name, **options)[0]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    require("cc")
    folder = tmp_path_factory.mktemp("fmu")
    safety = toml_file(folder / "safety.toml", {"safety": SAFETY})
    return fmpy.extract(exported(plate_design(), folder, safety=safety), folder / "law")


@contextmanager
def running(folder, name="law"):
    described = fmpy.read_model_description(folder)
    identifier = described.coSimulation.modelIdentifier
    fmu = FMU2Slave(
        guid=described.guid, unzipDirectory=folder, modelIdentifier=identifier, instanceName=name
    )
    fmu.instantiate()
    try:
        yield started(fmu)
        fmu.terminate()
    finally:
        fmu.freeInstance()


def started(fmu):
    fmu.setupExperiment(startTime=0.0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    return fmu


def step(fmu, k, y, step_s=1.0):
    fmu.setReal(Y, list(y))
    fmu.doStep(k * step_s, step_s)
    return np.array(fmu.getReal(U))


def replayed(fmu, readings):
    return np.array([step(fmu, k, y) for k, y in enumerate(readings)])


def test_the_description_is_valid_and_has_the_channels_names_and_units(tmp_path):
    design = plate_design("static")
    path = exported(design, tmp_path, "2 hot plates.fmu", sources_only=True)
    assert validate_fmu(str(path)) == []
    described = fmpy.read_model_description(path)
    inputs, outputs = (
        [(v.name, v.unit) for v in described.modelVariables if v.causality == causality]
        for causality in ("input", "output")
    )
    assert inputs[:16] == [(name, "°C") for name in design.plant.sensor_names]
    assert outputs[:16] == [(name, "W") for name in design.plant.actuator_names]
    assert inputs[16] == ("setpoint.T1", "°C")
    assert {u.name: u.baseUnit.offset for u in described.unitDefinitions} == {"W": 0, "°C": 273.15}
    assert float(described.defaultExperiment.stepSize) == design.period
    assert fmpy.supported_platforms(path) == ["c-code"]


def test_any_names_give_a_valid_description(small_design, tmp_path):
    sensors = ["a\u202eb", "a b", "<&>", "stop", "\uffff", "温度", "setpoint.stop", "mode"]
    for number, actuators in enumerate([[f"h{n}" for n in range(8)], sensors]):
        design = named(small_design, actuators, sensors)
        path = exported(design, tmp_path, f"{number}.fmu", sources_only=True)
        assert validate_fmu(str(path)) == []
        names = [v.name for v in fmpy.read_model_description(path).modelVariables]
        assert names[2:4] == (["y.<&>", "y.stop"] if number else ["<&>", "stop"])


def test_bad_input_is_named_and_writes_nothing(small_design, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(InputError, match=r"needs a C compiler.*no-such-compiler.*--sources-only"):
        exported(small_design, tmp_path)
    monkeypatch.setenv("CC", "false")
    with pytest.raises(RunError, match="could not build the FMU"):
        exported(small_design, tmp_path)
    with pytest.raises(InputError, match="are for an FMU"):
        exported(small_design, tmp_path, "field.vtu", single=True)
    assert [path.name for path in tmp_path.iterdir()] == ["design"]


@pytest.mark.system
def test_a_cross_compiler_is_refused(small_design, tmp_path, monkeypatch):
    require("arm-none-eabi-gcc")
    monkeypatch.setenv("CC", "arm-none-eabi-gcc -nostdlib")
    with pytest.raises(InputError, match="builds for another processor"):
        exported(small_design, tmp_path)
    assert not (tmp_path / "law.fmu").exists()


@pytest.mark.system
def test_fmpy_steps_a_slow_loop_by_its_period(tmp_path):
    require("cc")
    design = bandlq.make_design(bandlq.Problem(bandlq.Plant([[-1]], [[1]], [[1]]), period=1e-3))
    assert design.settling_steps > 1000
    times = fmpy.simulate_fmu(exported(design, tmp_path))["time"]
    assert np.diff(times).max() == pytest.approx(1e-3)


def test_the_command_says_when_there_are_no_trips(small_design, tmp_path):
    bandlq.save_design(small_design, tmp_path)
    done = processes.bandlq("export", tmp_path, "-o", tmp_path / "a.fmu", "--sources-only")
    assert "no trips, ranges or rate limits" in done.stdout


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"runaway": "trip", "trip_high": 9}, "no runaway detection"),
        ({}, "s.toml has no trips, ranges or rate limits"),
        ({"hold_periods": 2, "trip_high": np.inf}, "s.toml has no trips, ranges or rate limits"),
    ],
)
def test_it_warns_of_a_safety_table_that_will_not_protect(small_design, tmp_path, rules, words):
    safety = toml_file(tmp_path / "s.toml", {"safety": rules})
    with pytest.warns(InputWarning, match=words):
        exported(small_design, tmp_path, safety=safety, sources_only=True)


@pytest.mark.system
@pytest.mark.parametrize(("flags", "allowed"), [([], 1e-7), (["--single"], 1e-4 * 200)])
def test_it_gives_the_gateways_commands(flags, allowed, tmp_path):
    require("cc")
    bandlq.save_design(plate_design(), tmp_path)
    faults, path = toml_file(tmp_path / "faults.toml", TROUBLE), tmp_path / "law.fmu"
    done = processes.bandlq("export", tmp_path, "-o", path, "--safety", faults, "--json", *flags)
    assert json.loads(done.stdout) == {"files": [str(path)]}
    assert validate_fmu(str(path)) == []
    trace = bandlq.simulate(plate_design(), 300, faults=faults)
    with running(fmpy.extract(path, tmp_path / "law")) as fmu:
        assert abs(replayed(fmu, trace.y_read) - trace.u).max() < allowed
        assert (fmu.getInteger(MODE), fmu.getInteger(ALARMS)) == ([2], [2])


@pytest.mark.system
def test_a_closed_loop_follows_a_new_set_point_as_the_core_does(unpacked):
    core, own = (Loop(plate_design(), 1, as_built=True, B=0.8, **SAFETY) for _ in range(2))
    with running(unpacked) as fmu:
        for k in range(1500):
            if k == 300:
                core.retarget(150.0), fmu.setReal(SETPOINTS, [150.0] * 16)
            own.advance(u := step(fmu, k, y := own.design.plant.C @ own.x))
            assert abs(u - core.run(1).u[-1]).max() < 1e-7
    assert y == pytest.approx(150, abs=0.01)


@pytest.mark.system
def test_two_instances_share_nothing_and_a_reset_starts_anew(unpacked):
    readings = bandlq.simulate(plate_design(), 40).y
    with running(unpacked, "a") as first, running(unpacked, "b") as second:
        alone = replayed(first, readings)
        first.setReal(SETPOINTS, [100.0] * 16), step(first, 40, np.full(16, 250.0))
        first.reset()
        assert first.getReal(SETPOINTS + U) == [180] * 16 + [0] * 16
        started(first)
        for k, y in enumerate(readings):
            assert step(second, k, y + 500).max() == 0
            assert step(first, k, y).tolist() == alone[k].tolist()


@pytest.mark.system
def test_a_saved_state_goes_on_in_another_instance(unpacked):
    readings = bandlq.simulate(plate_design(), 200).y[150:]
    with running(unpacked) as first, running(unpacked) as second:
        replayed(first, readings[:20])
        data = first.serializeFMUstate(saved := first.getFMUstate())
        second.setFMUstate(copy := second.deSerializeFMUstate(data))
        assert replayed(first, readings[20:]).tolist() == replayed(second, readings[20:]).tolist()
        first.freeFMUstate(saved), second.freeFMUstate(copy)
        with pytest.raises(FMICallException):
            second.deSerializeFMUstate(b"x" + data[1:])


@pytest.mark.system
def test_it_samples_once_a_period_whatever_the_step(unpacked):
    readings = bandlq.simulate(plate_design(), 200).y[150:]
    with running(unpacked) as whole, running(unpacked) as tenths:
        for k, u in enumerate(replayed(whole, readings)):
            for part in range(10):
                y = readings[k] + 99 * bool(part)
                assert step(tenths, 10 * k + part, y, 0.1).tolist() == u.tolist()
        whole.reset()
        assert step(started(whole), 0, np.full(16, 22.0), 3.0).max() == 3 * SAFETY["rate_limit"]


@pytest.mark.system
def test_stop_resume_and_a_refused_set_point(unpacked):
    good = np.full(16, 100.0)
    with running(unpacked) as fmu:
        fmu.setBoolean(STOP, [True])
        assert (step(fmu, 0, good).max(), fmu.getInteger(ALARMS)) == (0, [1])
        fmu.setBoolean(STOP, [False]), step(fmu, 1, good + 200)
        assert (step(fmu, 2, good).max(), fmu.getInteger(ALARMS)) == (0, [2])
        fmu.setBoolean(RESUME, [True]), fmu.setReal(SETPOINTS[:1], [500.0])
        assert (step(fmu, 3, good).min(), fmu.getInteger(MODE)) == (40, [0])
        assert fmu.getBoolean(REFUSED) == [True]
        for references in (U[:1], STOP, [99]):
            with pytest.raises(FMICallException):
                fmu.setReal(references, [0.0])


@pytest.mark.system
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_sources_build_cleanly_with_and_without_the_standards_headers(
    unpacked, compiler, tmp_path
):
    """With them, the compiler holds each function against the standard's own declaration."""
    sources, headers = Path(unpacked).glob("sources/*.c"), Path(fmpy.__file__).parent / "c-code"
    flags = *STRICT, "-O1", "-shared", "-fPIC", *sources
    build(tmp_path / "own.so", *flags, compiler=compiler)
    build(tmp_path / "theirs.so", *flags, "-I", headers, compiler=compiler)


@pytest.mark.system
def test_fmpy_simulates_it_and_its_binary_needs_no_python(small_design, tmp_path):
    require("cc")
    path = exported(small_design, tmp_path)
    result = fmpy.simulate_fmu(path, start_values={"y0": small_design.y_ss[0] + 0.01})
    wanted = small_design.u_ss - 0.01 * small_design.K.toarray()[:, 0]
    assert [result[f"u{n}"][-1] for n in range(8)] == pytest.approx(wanted.clip(-1.5, 4))
    with zipfile.ZipFile(path) as archive:
        assert b"python" not in archive.read(f"binaries/{fmpy.platform}/law.so").lower()
