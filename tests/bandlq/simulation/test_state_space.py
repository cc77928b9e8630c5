"""The law and the loop for python-control, against its own algebra and against `simulate`."""

import sys
from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest

import bandlq
from bandlq import InputError, law_to_control, loop_to_control, simulate
from tests.support import oracle
from tests.support.observers import arbitrary_design
from tests.support.plants import changed, rod
from tests.support.structures import mirror


@cache
def design_of(kind):
    if kind.startswith("observer"):
        return arbitrary_design(summed=kind.endswith("sums"))
    problem = bandlq.Problem(rod(12), Q=9, setpoint=1, period=0.05, integral=kind == "sums")
    return bandlq.make_design(problem)


KINDS = pytest.mark.parametrize("kind", ["static", "sums", "observer", "observer with sums"])


@KINDS
def test_python_control_closes_the_same_loop_with_the_law(kind):
    design = design_of(kind)
    plant, law = bandlq.to_control(design.plant).sample(design.period), law_to_control(design)
    expected = {
        ("loads", "readings"): control.feedback(plant, law, sign=1),
        ("noise", "commands"): control.feedback(law, plant, sign=1),
    }
    for (inputs, outputs), other in expected.items():
        loop = loop_to_control(design, inputs=inputs, outputs=outputs)
        assert loop.dt == law.dt == design.period
        np.testing.assert_allclose(loop(np.exp(0.3j)), other(np.exp(0.3j)), 1e-7, 1e-10)


@pytest.mark.parametrize("kind", ["static", "sums"])
def test_the_poles_are_those_that_the_design_checked(kind):
    radius = abs(loop_to_control(design_of(kind)).poles()).max()
    assert radius == pytest.approx(design_of(kind).sampling.radius, rel=1e-3)


def at_its_steady_state(design, faults):
    """What the faults add to a run."""
    trace = simulate(replace(design, initial=design.x_ss), 40, faults=faults)
    return {"readings": trace.y - design.y_ss, "commands": trace.u - design.u_ss}


def assert_step(loop, expected):
    found = control.step_response(loop, loop.dt * np.arange(len(expected)), input=0, squeeze=False)
    np.testing.assert_allclose(found.outputs[:, 0].T, expected, 0, 2e-3 * abs(expected).max())


@KINDS
def test_a_load_acts_as_in_the_gateways(kind):
    design = design_of(kind)
    load = 0.1 * design.plant.B[:, [0]].toarray().ravel()
    for outputs, expected in at_its_steady_state(design, {"load": [{"value": load}]}).items():
        assert_step(loop_to_control(design, inputs="loads", outputs=outputs), expected / 0.1)


@pytest.mark.parametrize("kind", ["static", "observer"])
@pytest.mark.parametrize(("inputs", "sensors"), [("all", None), ("setpoints", [0])])
def test_a_set_point_acts_as_in_the_gateways(kind, inputs, sensors):
    design = design_of(kind).retarget(0.0)
    faults = {"setpoint": [{"value": 0.1, "sensors": sensors, "start": 1}]}
    for outputs, expected in at_its_steady_state(design, faults).items():
        assert_step(loop_to_control(design, inputs=inputs, outputs=outputs), expected[1:] / 0.1)


def test_the_loop_takes_another_plant():
    model = bandlq.Plant([[-1.0]], [[1.0]], [[1.0]])
    design = bandlq.make_design(bandlq.Problem(model, Q=3.0, period=0.1))
    weak = bandlq.Plant([[-1, 0], [1, -1]], [0.5, 0], [0, 1])
    assert loop_to_control(design, plant=weak).dcgain() == pytest.approx(2 / 3, rel=2e-3)


def test_any_names_become_signals():
    design = design_of("static")
    names = ["a.b", "a_b", "Ofen 1: °C", *map(str, range(design.plant.sensors - 3))]
    design = replace(design, plant=changed(design.plant, sensor_names=names))
    assert law_to_control(design).input_labels[:3] == ["a_b_", "a_b", "Ofen 1: °C"]
    assert law_to_control(design).output_labels[0] == "u[0]"
    loop = loop_to_control(design)
    assert loop["Ofen 1: °C", "setpoint:a_b_"].dcgain() == pytest.approx(loop.dcgain()[2, 0])


def test_what_cannot_be_given_is_refused(monkeypatch):
    design = design_of("static")
    with pytest.raises(InputError, match="Expected a Design"):
        law_to_control(design.plant)
    with pytest.raises(InputError, match="law_to_control and loop_to_control for designs"):
        bandlq.to_control(design)
    with pytest.raises(InputError, match="inputs must be one of 'setpoints', "):
        loop_to_control(design, inputs="r")
    large = rod(5001)
    large = changed(large, B=large.B[:, : design.K.shape[0]], C=large.C[: design.K.shape[1]])
    with pytest.raises(InputError, match="5,001 states are past the limit of 5,000"):
        loop_to_control(design, plant=large)
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(InputError, match="pip install control"):
        loop_to_control(design)


def test_a_structure_in_si_units_keeps_its_frequency_response():
    design = bandlq.make_design(bandlq.Problem(mirror(5), Q=1e14, period=1e-6, law="observer"))
    (Phi, Gamma), law = oracle.discretised(design.plant, design.period), design.controller()
    loop = loop_to_control(design, inputs="loads")

    def response(A, B, C, z):
        return C @ np.linalg.solve(z * np.eye(len(A)) - A, B)

    for z in np.exp(1j * np.geomspace(1e-3, 3, 5)):
        G = response(Phi, Gamma, design.plant.C, z)
        K = law.D + response(law.A.toarray(), law.B.toarray(), law.C, z)
        expected = np.linalg.solve(np.eye(len(G)) - G @ K, G)
        assert abs(loop(z) - expected).max() < 1e-8 * abs(expected).max()
