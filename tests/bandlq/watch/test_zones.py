"""Zones, their alarms and the chart, from gains and answers that are written by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from bandlq import Plant, models
from bandlq.watch.chart import Chart, Sample, curves
from bandlq.watch.figures import plant_state, zone_alarms
from bandlq.watch.plant.zones import channels_of, zones
from bandlq_deploy.fleet_file import FleetFile, Member
from bandlq_deploy.operator.listener import Heard

TWO = FleetFile(1.0, tuple(Member(f"g{g}", *[np.arange(2) + 2 * g] * 2) for g in range(2)))


def wired(plant):
    member = Member("g0", np.arange(plant.sensors), np.arange(plant.actuators))
    return channels_of(plant, FleetFile(1.0, (member,)))


def heard(**status):
    status = {"safe": [], "degraded": [], "missing_sensors": []} | status
    return Heard(status, 1, 0.0, *np.array([[170.0] * 2, [5] * 2, [175] * 2, [0] * 2, [9] * 2]))


@pytest.mark.parametrize(
    ("K", "expected"),
    [
        ([[1, 0, 9], [0, 9, 1]], [[0, 2], [1, 1], [-1, 0]]),
        ([[9, 1], [8, 7], [0, 0], [2, 0.1]], [[0, 0], [1, 1], [2, -1], [3, 0]]),
        ([[0]], [[0, -1], [-1, 0]]),
    ],
    ids=["more sensors", "more actuators", "no gain"],
)
def test_every_channel_is_in_a_zone(K, expected):
    m, p = np.shape(K)
    plant = Plant(-np.eye(1), np.ones((1, m)), np.ones((p, 1)))
    design = SimpleNamespace(K=sp.csr_array(K, dtype=float), Ki=None)
    assert zones(design, wired(plant)[1]).tolist() == expected


def test_a_structures_zone_has_its_displacement_and_the_velocity_stands_alone():
    plant = models.membrane((2, 2), fraction=1.0)
    design = SimpleNamespace(K=sp.csr_array(np.hstack([np.eye(4), 9 * np.eye(4)])), Ki=None)
    pairs = zones(design, wired(plant)[1]).tolist()
    assert pairs == [[n, n] for n in range(4)] + [[-1, n] for n in range(4, 8)]


def test_one_scale_holds_the_commonest_unit_alone():
    plant = Plant(-np.eye(3), np.eye(3), np.eye(3), sensor_units=["bar", "°C", "°C"])
    drawn = wired(plant)[1].drawn
    assert (drawn.name, drawn.unit, drawn.numbers.tolist()) == ("Readings in °C", "°C", [1, 2])


def test_a_zone_has_its_own_sensors_alarm_and_what_holds_its_actuator():
    runaway = {"sensors_in_alarm": {"runaway": [2]}, "tripped": [2], "safe": [1]}
    lost = {"missing_sensors": [1, 2, 3], "alarms": [{"name": "write_failed"}]}
    assert zone_alarms(TWO, {"g0": heard(**runaway), "g1": heard(**lost)}) == {
        "sensors": {2: "runaway", 3: "sensor_lost"},  # g0 reads sensor 1 well
        "actuators": {1: "tripped", 2: "write_failed", 3: "write_failed"},
    }


def test_the_folders_set_point_is_not_shown_for_a_gateway_on_another_revision():
    answers = {"g0": heard(degraded=[1]), "g1": heard(safe=[2])}
    state = plant_state(TWO, answers, np.full(4, 180.0), ["g1"])
    assert state.setpoint.tolist() == [180, 180, 175, 175]
    assert state.modes.tolist() == [0, 1, 2, 0]


def test_many_channels_are_drawn_as_their_range_and_mean():
    assert curves(np.array([1, np.nan])) == [1, None]
    assert curves(np.append(np.arange(17.0), np.nan)) == [0, 8, 16]
    assert curves(np.full(17, np.nan)) == [None] * 3


def test_the_chart_is_bounded_shows_a_gap_and_starts_anew_for_other_units():
    chart = Chart()
    for number in range(1, 20_001):
        chart.add(number, Sample("°C", number / 10, 600.0, [[1.0]]))
    times = [time_s for time_s, _ in chart.since(0)["points"]]
    assert 1200 < len(times) <= 2401
    assert (times[0], times[-1]) == pytest.approx((1400, 2000), abs=0.6)
    chart.add(20_001, None)
    chart.add(20_002, None)
    assert chart.since(20_000) == {"anew": False, "span_s": 600, "points": [[times[-1]]]}
    chart.add(20_003, Sample("K", 2001.0, 600.0, [[274.0]]))
    assert chart.since(20_002) == {"anew": True, "span_s": 600, "points": [[2001, [274]]]}
    assert not chart.since(20_003)["anew"]
