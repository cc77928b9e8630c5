"""Runaway detection, on the exact sampled model of the oven's lid and on a single zone."""

from functools import cache

import numpy as np
import pytest

import bandlq
from bandlq_deploy.fleet.cut import expectations_of
from tests.support.lid import lid_design, load_under, soft_lid_design
from tests.support.loop import Loop, noisy, reading


@cache
def zone_design(slowness=1.0, integral=False):
    """Degrees Celsius in a room at 22, with a heater that lags. It needs 79 W at 180."""
    A, B = np.array([[-0.005, 0.01], [0, -0.1]]) / slowness, np.array([[0], [0.1]]) / slowness
    settings = {"limits": (0, 120), "setpoint": 180, "period": 2.0, "integral": integral}
    load = [22 * 0.005 / slowness, 0]
    return bandlq.make_design(bandlq.Problem(bandlq.Plant(A, B, [[1, 0]]), load=load, **settings))


DESIGNS = {
    "lid": lid_design,
    "summing lid": lambda: lid_design(integral=True),
    "soft lid": soft_lid_design,
    "weak lid": lambda: lid_design(neighbours=1, limits=(0, 16)),
    "zone": zone_design,
    "summing zone": lambda: zone_design(integral=True),
    "slow zone": lambda: zone_design(slowness=8.0),
}


def test_a_window_follows_the_plants_own_time():
    quick, slow = (expectations_of(zone_design(each)) for each in (1.0, 8.0))
    assert slow.window_s / quick.window_s == pytest.approx(8, rel=0.15)
    assert quick.y_rest == pytest.approx(22)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("sigma", [0, 0.5])
@pytest.mark.parametrize("warm", [False, True])
def test_a_sensor_that_has_come_off_trips_before_its_zone_overheats(name, sigma, warm):
    design = DESIGNS[name]()
    room, target = expectations_of(design).y_rest[0], design.y_ss[0]
    loop = Loop(design, min(2, design.plant.sensors), runaway="trip")
    loop.run(warm * min(design.settling_steps, 600)).run(900, noisy(reading(0, room), sigma))
    hearing = design.K[:, [0]].nonzero()[0]
    assert np.flatnonzero(loop.modes[-1] == 2).tolist() == hearing.tolist()
    assert not loop.u[-1][hearing].any()
    assert max(y[0] for y in loop.y) < target + 0.25 * (target - room)


@pytest.mark.parametrize("name", ["lid", "summing lid", "zone", "slow zone"])
def test_a_reading_that_freezes_halfway_up_is_noticed(name):
    loop = Loop(design := DESIGNS[name](), 1).run(1)
    while loop.y[-1][0] < 0.6 * design.y_ss[0]:
        loop.run(1)
    assert loop.run(600, reading(0, loop.y[-1][0])).suspects == [0]


def trips_below(loop, read, highest, steps=3000):
    start = len(loop.y)
    while not loop.runaways and len(loop.y) < start + steps:
        loop.run(1, read)
    return loop.runaways and max(y[0] for y in loop.y[start:]) < highest


@pytest.mark.parametrize("name", ["zone", "summing zone", "slow zone"])
@pytest.mark.parametrize("value", [105, 130])
def test_a_loose_sensor_that_reads_well_above_the_room_is_noticed(name, value):
    loop = Loop(design := DESIGNS[name](), 1).run(min(2 * design.settling_steps, 2000))
    assert trips_below(loop, noisy(reading(0, value), 0.1), 200)


@pytest.mark.parametrize(("value", "sigma"), [(178, 0), (179.5, 0), (175, 0.1)])
def test_a_reading_frozen_just_under_its_target_is_noticed_before_the_sum_overheats(value, sigma):
    loop = Loop(zone_design(integral=True), 1).run(2000, noisy(lambda y: y, sigma))
    assert trips_below(loop, noisy(reading(0, value), sigma), 205, steps=10_000)


def test_a_frozen_reading_is_noticed_when_the_set_point_is_raised():
    for seed in range(12):
        read = noisy(reading(0, 180), 0.1, seed=seed)
        loop = Loop(zone_design(), 1).run(600).run(100, read)
        loop.retarget(210)
        assert trips_below(loop, read, 215), seed


@pytest.mark.parametrize("gradually", [False, True])
def test_a_sensor_that_comes_off_after_the_set_point_was_lowered_is_noticed(gradually):
    loop = Loop(zone_design(integral=True), 1).run(1000)
    loop.retarget(60)
    values = iter(22 + gradually * 140 * 0.9 ** np.arange(3000))
    assert trips_below(loop.run(20), noisy(lambda y: 0 * y + next(values), 0.1), 180, steps=200)


def test_heaters_without_power_are_noticed():
    assert Loop(lid_design()).run(200, act=np.zeros_like).suspects == list(range(8))


def test_an_alarm_changes_no_command_outlasts_a_set_point_and_ends_when_the_sensor_answers():
    watched, blind = (Loop(lid_design(), runaway=each) for each in ("alarm", "off"))
    for loop in (watched, blind):
        loop.run(300).run(50, reading(1, 0)).retarget(55)
    assert (watched.run(2, reading(1, 0)).suspects, blind.runaways) == ([1], 0)
    np.testing.assert_array_equal(watched.u[:350], blind.u)
    assert watched.run(30).suspects == []


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize(
    ("factors", "noise", "load_share", "rate"),
    [
        ({"E": 1.3, "A": 1.3, "B": 0.7}, (0, 0), 0, np.inf),  # it never leaves full power
        ({"E": 0.7, "A": 0.7, "B": 1.3}, (0, 0.25), 0, np.inf),
        ({"E": 1.3, "B": 0.7}, (1.5, 1.0), 0.5, np.inf),
        ({}, (0.1, 0), 1, 0.2),
    ],
    ids=["weak", "strong", "noisy", "loaded"],
)
def test_no_sound_plant_raises_an_alarm(name, factors, noise, load_share, rate):
    design = DESIGNS[name]()
    zones = design.plant.sensors
    # A zone by itself has no neighbours to share a load that is as large as its heater.
    watts = load_share * design.limits.high[0] * (1 if zones > 1 else 0.3)
    read, load = noisy(lambda y: y, *noise), load_under(design, 0, -watts)
    loop = Loop(design, 1, rate_limit=rate, **factors).run(300, read, load)
    loop.run(200, read).run(200, read, load).retarget(design.setpoint / 2)
    loop.run(150, read).retarget(design.setpoint)
    assert loop.run(150, read).runaways == 0
