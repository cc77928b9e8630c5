"""Pass criteria on a trace that is small enough to judge by eye, and their JUnit report."""

from dataclasses import asdict
from xml.dom import minidom

import numpy as np
import pytest

from bandlq import InputError, Plant, RunError
from bandlq.hil.run import reporting
from bandlq_plant_sim.experiment import Experiment, Pacing, Trace
from bandlq_plant_sim.faults.criteria import Criteria
from bandlq_plant_sim.faults.script import Faults, Kill
from bandlq_plant_sim.harness.verdict import judge

Y = np.array([[0], [0.95], [1.5], [1.05], [0.99]])
MODES = np.array([[0, 0], [2, -1], [0, -1], [0, 0], [0, 1]])
RECORD = {
    "steps": 5,
    "error": None,
    "bad_commands": 0,
    "state_range": [-1, 3],
    "command_rate": 20,
    "missed_deadlines": 1,
    "latency_us": {"p99": 700},
    "watchdog_trips": 2,
    "outages": [{"gateway": "b", "start": 1, "end": 3}],
    "gateway_names": ["a", "b"],
}


def checks(y=Y, record=(), **criteria):
    faults = Faults(kill=(Kill(gateway="b", start=1, end=3),), criteria=Criteria(**criteria))
    plant = Plant([[0]], [[1]], [[1]])
    experiment = Experiment(plant, np.ones(1), "d1", 1, 5, Pacing.REALTIME, None, faults)
    trace = Trace(np.arange(5), y, y, np.zeros(5), y[-1], modes=MODES)
    return judge(experiment, trace, RECORD | dict(record))


def failed(**options):
    return [check.name for check in checks(**options) if not check.passed]


@pytest.mark.parametrize(
    ("key", "met", "missed"),
    [
        ("tracking_error", 0.011, 0.009),
        ("settled_by", 3, 2),
        ("min_state", -1, -0.9),
        ("max_state", 3, 2.9),
        ("command_rate", 20, 19),
        ("missed_share", 0.2, 0.19),
        ("latency_p99_us", 700, 699),
        ("watchdog_trips", 2, 1),
        ("worst_mode", "safe", "degraded"),
        ("final_mode", "degraded", "normal"),
    ],
)
def test_each_criterion_passes_at_its_bound_and_fails_beyond(key, met, missed):
    assert failed(**{"tracking_error": 0.1, key: met}) == []
    assert failed(**{"tracking_error": 0.1, key: missed}) == [key]


def test_some_checks_need_no_asking():
    assert failed(y=-Y) == ["progress"]
    assert failed(record={"bad_commands": 1}) == ["commands"]
    assert failed(record={"error": "It left."}) == ["finished"]
    assert failed(record={"outages": [{"gateway": "b", "start": 1, "end": None}]}) == ["rejoined"]


def test_on_devices_a_gateway_that_never_got_samples_fails_the_run():
    counts = {"a": {"commands": 9, "commands_safe": 8}, "b": {"commands": 9, "commands_safe": 9}}
    statuses = {name: {"mode": "safe", "counts": each} for name, each in counts.items()}
    experiment = Experiment(Plant([[0]], [[1]], [[1]]), np.ones(1), "d1", 1, 5, Pacing.REALTIME)
    trace = Trace(np.arange(5), 0 * Y, Y, np.zeros(5), Y[0])
    found = judge(experiment, trace, RECORD | {"gateway_status": statuses})
    (failure,) = (check for check in found if not check.passed)
    assert failure.message.startswith("b never left the safe mode")


def test_the_report_has_a_case_for_each_check_and_any_name_stays_text(tmp_path):
    path, name = tmp_path / "ci/hil.xml", '<b a="1">&]]>Tür\x07'
    with reporting(path, "bad day.toml") as record:
        record["checks"] = [asdict(check) for check in checks(max_state=2)]
        record["checks"].append({"name": "other", "passed": False, "message": name})
    (suite,) = minidom.parse(str(path)).getElementsByTagName("testsuite")
    totals = [suite.getAttribute(key) for key in ("name", "tests", "failures", "errors")]
    assert totals == ["bad day", "6", "2", "0"]
    assert {
        each.parentNode.getAttribute("name"): each.getAttribute("message")
        for each in suite.getElementsByTagName("failure")
    } == {"max_state": "The highest state is 3, and may be 2.", "other": name[:-1] + r"\x07"}

    with pytest.raises(RunError), reporting(path, None):
        raise RunError("It diverged.")
    (error,) = minidom.parse(str(path)).getElementsByTagName("error")
    assert error.getAttribute("message") == "It diverged."


@pytest.mark.parametrize(
    ("name", "message"), [("mine", "would be lost"), (".", "is a folder"), ("mine/a", "is a file")]
)
def test_a_report_goes_nowhere_that_it_would_do_harm(tmp_path, name, message):
    (tmp_path / "mine").write_text("seed = 1")
    with pytest.raises(InputError, match=message), reporting(tmp_path / name, None):
        pass
    assert (tmp_path / "mine").read_text() == "seed = 1"
