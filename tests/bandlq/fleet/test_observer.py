"""An observer in a fleet's life: deployment, an update from a static law, and the rollback."""

from dataclasses import replace

import numpy as np
import pytest

import bandlq
from bandlq.fleet.targets import check_update
from bandlq_controller.config.file import read_config
from bandlq_controller.recording.replay import replay
from bandlq_deploy.operator.change_frames import for_releases, orders_for, too_old
from tests.support.fleets import running_fleet
from tests.support.loop import Loop
from tests.support.observers import WRONG, arbitrary_design, plate_design
from tests.support.processes import PATIENCE_S


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    bandlq.deploy(arbitrary_design(True), folder, gateways=3)
    return bandlq.open_fleet(folder).file


def test_the_bundles_agree_on_the_states_that_they_trade(fleet):
    configs = [read_config(fleet.folder / each.name / "gateway.toml") for each in fleet.gateways]
    sent = {(c.name, p.name): p.states_sent.tolist() for c in configs for p in c.peers}
    assert sent == {(p.name, c.name): p.states_received.tolist() for c in configs for p in c.peers}
    assert all(sent.values())


def test_an_observer_for_another_period_is_refused(fleet):
    design = arbitrary_design(True)
    with pytest.raises(bandlq.InputError, match=r"cannot run every 0\.04 s.*period = 0\.04"):
        check_update(replace(fleet, period_s=0.04), design, design)


def test_an_older_gateway_gets_no_observer_and_sums_as_it_always_did(fleet):
    statuses = {"g0": {"alarms": [], "reads_version": 4}, "g1": {"alarms": []}}
    orders = orders_for(fleet, arbitrary_design(True), "d", "o", 1)
    assert list(too_old(orders, statuses)) == ["g1"]
    ones = {name: np.ones(order.law.u_ss.size) for name, order in orders.items()}
    for name, order in orders.items():
        law = replace(order.law, observer=None, approach_s=ones[name], approach_way=ones[name])
        orders[name] = replace(order, law=law)
    assert not too_old(orders, statuses)
    fitted = for_releases(orders, statuses)
    assert [name for name, order in fitted.items() if order.law.needs_version_4] == ["g0"]


@pytest.mark.system
@pytest.mark.parametrize("transport", ["zmq", "mosquitto"])
def test_a_running_fleet_takes_an_observer_and_gives_it_back_without_a_bump(transport, tmp_path):
    static, observed = plate_design("static", (8, 1), neighbours=2), plate_design(zones=(8, 1))
    plant, commands = Loop(static, 1, as_built=True, **WRONG), []

    def run(steps):
        """Gives the readings at the end."""
        for _ in range(steps):
            y, u = rig.step(static.plant.C @ plant.x)
            plant.advance(u), commands.append(u)
        return y

    def links():
        return sum(len(status["links"]) for status in rig.status().values())

    def change(order, revision):
        assert order().missed == {}
        rig.await_revision(revision)

    with running_fleet(static, tmp_path, transport, 4, secure=True, record="recordings") as rig:
        run(1200)
        before = links()
        change(lambda: rig.fleet.update(observed, PATIENCE_S), 1)
        assert links() > before
        run(30)
        rig.kill("g2"), rig.start("g2"), rig.await_all()
        run(30)
        assert np.ptp(commands[1199:], axis=0).max() < 0.1

        change(lambda: rig.fleet.setpoint(190, PATIENCE_S), 2)
        assert not rig.fleet.stop(PATIENCE_S).missed
        run(20)
        assert not np.any(commands[-20:])
        assert not rig.fleet.resume(PATIENCE_S).missed
        assert abs(run(700) - 190).max() < 0.01

        change(lambda: rig.fleet.rollback(PATIENCE_S), 3)
        run(30)
        assert np.ptp(commands[-31:], axis=0).max() < 0.1
        assert rig.fleet.status(PATIENCE_S)["error"] is None
    assert not any(each.different for each in replay(tmp_path))
