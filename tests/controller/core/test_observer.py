"""An observer's arithmetic across gateways, against a dense run of the law's four matrices."""

from dataclasses import replace

import numpy as np
import pytest

from bandlq_controller.changes.orders import pack_law, unpack_law
from bandlq_controller.config.file import load_config
from bandlq_controller.errors import ConfigError
from bandlq_controller.monitoring.alarms import sensor_faults
from bandlq_deploy.fleet.writer import write_config
from tests.support.loop import Loop, reading
from tests.support.observers import arbitrary_design, linear_commands, unstable_design


def readings(design, steps, first=None):
    y = np.random.default_rng(1).normal(design.y_ss, 0.3, (steps, design.y_ss.size))
    y[0] = y[0] if first is None else first
    return y


def fed(loop, y):
    rows = iter(y)
    return np.array(loop.run(len(y), lambda _: next(rows).copy()).u[-len(y) :])


@pytest.mark.parametrize("gateways", [1, 5, "per-actuator"])
@pytest.mark.parametrize("summed", [False, True])
def test_the_commands_are_those_of_the_linear_law(gateways, summed):
    design = arbitrary_design(summed)
    y = readings(design, 30, design.y_ss if summed else None)
    u = fed(Loop(design, gateways), y)
    np.testing.assert_allclose(u, linear_commands(design, y), atol=1e-10)


def test_from_any_start_and_at_the_limits_five_gateways_command_as_one_does():
    design = arbitrary_design(True, limits=(0, 0.4))
    y = readings(design, 40)
    y[10:20, 3] = np.nan
    one, five = (fed(Loop(design, gateways), y) for gateways in (1, 5))
    assert (one == 0).any()
    np.testing.assert_allclose(five, one, atol=1e-10)


def test_the_model_is_fed_the_command_that_was_applied():
    design = arbitrary_design(limits=(0, 0.4))
    observer, y = design.observer, readings(design, 20)
    z, expected = np.zeros(observer.states), []
    for e in y - design.y_ss:
        nu = e - observer.H @ z
        expected.append(np.clip(design.u_ss - observer.K @ nu - observer.F @ z, 0, 0.4))
        z = observer.A @ z + observer.L @ nu
        z[observer.commands] = expected[-1] - design.u_ss
    np.testing.assert_allclose(fed(Loop(design, 3), y), expected, atol=1e-10)


def test_a_new_set_point_moves_no_state():
    design, loop = arbitrary_design(), Loop(arbitrary_design(), 3)
    observer, law, moved = design.observer, design.controller(), design.retarget(2.0)
    y, z = readings(design, 6), np.zeros(observer.states)
    for e in y[:5] - design.y_ss:
        z = law.A @ z + law.B @ e
    z += observer.at(design.x_ss - moved.x_ss, design.u_ss - moved.u_ss)
    fed(loop, y[:5])
    expected = moved.u_ss + law.C @ z + law.D @ (y[5] - moved.y_ss)
    np.testing.assert_allclose(fed(loop.retarget(2.0), y[5:])[0], expected, atol=1e-10)


def test_the_states_of_another_observer_are_never_picked_up():
    old, new = arbitrary_design(), arbitrary_design()
    new = replace(new, observer=replace(new.observer, F=2 * new.observer.F))
    y, loop = readings(old, 12), Loop(old, 3)
    fed(loop, y[:5])
    # g1 runs the new law from zero, whatever the others send of the old one.
    rows = loop.update(new, ["g1"]).gateways["g1"].config.law.actuators
    u = fed(loop, y[5:6])
    np.testing.assert_allclose(u[:, rows], linear_commands(new, y[5:6])[:, rows], atol=1e-10)
    assert not np.any(loop.modes)


def test_a_gap_beyond_the_watchdog_starts_the_states_anew():
    design = arbitrary_design()
    y, loop = readings(design, 10), Loop(design, 3)
    fed(loop, y)
    loop.y += 11 * loop.y[-1:]
    np.testing.assert_allclose(fed(loop, y), linear_commands(design, y), atol=1e-10)


def test_a_lost_sensor_counts_as_reading_its_prediction_and_an_alarm_says_so():
    design = arbitrary_design()
    law, y, z = design.controller(), readings(design, 8), np.zeros(design.observer.states)
    for row in y:
        row[4] = design.y_ss[4] + (design.observer.H @ z)[4]
        z = law.A @ z + law.B @ (row - design.y_ss)
    expected, loop = linear_commands(design, y), Loop(design, 2)
    y[:, 4] = np.nan
    np.testing.assert_allclose(fed(loop, y), expected, atol=1e-10)
    causes = {fault.cause for each in loop.gateways.values() for fault in sensor_faults(each)}
    assert causes == {"The sensor 4 gives no usable reading, so its prediction stands in."}


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300, 9e99])
def test_no_reading_and_no_state_makes_a_command_that_is_not_finite(value):
    loop = Loop(arbitrary_design(True, limits=(-np.inf, np.inf)), 3).run(3)
    loop.run(3, reading(slice(None, None, 2), value))
    for gateway in loop.gateways.values():
        gateway.reflect()
        gateway.controllers.observer.begin()
        gateway.controllers.observer.shared[:-1] = value
    assert np.isfinite(loop.run(5).u).all()


@pytest.mark.parametrize("summed", [False, True])
def test_the_law_survives_its_file_and_an_order(summed, tmp_path):
    config = Loop(arbitrary_design(summed), 3).gateways["g1"].config
    config = replace(config, driver=replace(config.driver, address="tcp://127.0.0.1:1"))
    loaded = load_config(write_config(config, tmp_path))
    assert "version = 4" in (tmp_path / "gateway.toml").read_text()
    for law in (loaded.law, unpack_law(pack_law(config.law))):
        np.testing.assert_equal(law.arrays(), config.law.arrays())
        assert law.observer.A.dtype == np.float32
    np.testing.assert_equal(*([vars(p) for p in each.peers] for each in (loaded, config)))


def test_a_law_or_a_wiring_that_does_not_fit_the_states_is_refused():
    config = Loop(arbitrary_design(True), 3).gateways["g1"].config
    zones, (first, *others) = config.law.observer, config.peers
    for name, spoilt in {
        "columns": zones.columns + zones.size,
        "A": zones.A * np.nan,
        "L": zones.L[:, :, 1:],
        "anchors": zones.anchors - 1000,
    }.items():
        with pytest.raises(ConfigError, match=f"observer's {name}"):
            replace(config.law, observer=replace(zones, **{name: spoilt}))
    with pytest.raises(ConfigError, match="not those of the law"):
        replace(config, peers=(replace(first, receives_states=None), *others))
    with pytest.raises(ConfigError, match="not computed here"):
        replace(config, peers=(replace(first, sends_states=first.receives_states), *others))


@pytest.mark.parametrize("integral", [False, True])
@pytest.mark.parametrize("cause", ["dead", "tripped"])
@pytest.mark.parametrize("periods", [100, 1000])
def test_an_unstable_plant_is_caught_again_after_a_time_without_readings(integral, cause, periods):
    """Meanwhile somebody holds the plant on target, while its model runs away."""
    loop = Loop(unstable_design(integral), 3, trip_high=5, runaway="off")
    loop.x += 0.01
    loop.run(5)
    for _ in range(periods):
        loop.x *= 0
        loop.run(1, lambda y: y + (np.nan if cause == "dead" else 6))
    loop.x += 0.01
    loop.run(1).switch(stopped=False).announce()
    loop.run(200)
    assert (abs(np.array(loop.u[-200:])).max(axis=1) == 1).sum() <= 1
    assert abs(loop.errors(-1)).max() < 1e-4
    law = loop.gateways["g0"].config.law
    assert (unpack_law(pack_law(law)).observer.largest_lead == law.observer.largest_lead).all()
