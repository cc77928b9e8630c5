"""Give every channel a gateway: the site's choice, else the last deployment's, else a partition."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Indices
from bandlq_deploy.fleet_file import Member
from bandlq_deploy.site.channels import as_subject
from bandlq_deploy.site.file import Site
from bandlq_deploy.site.wiring import NOBODY, Wiring
from bandlq_design.law import Law
from bandlq_design.partition import actuator_gateways, claims


def assign(
    site: Site, law: Law, actuators: Wiring, sensors: Wiring, earlier: Sequence[Member]
) -> tuple[Indices, Indices]:
    """The gateway of each actuator, and of each sensor: NOBODY for one that nothing needs.

    A channel stays where it was, or else two gateways could drive one heater during a rollout.
    """
    same = {member.name for member in earlier} == {gateway.name for gateway in site.gateways}
    earlier, K = earlier if same else (), claims(law)
    _refuse_unwired(site, actuators, np.arange(K.shape[0]))
    _refuse_unwired(site, sensors, np.unique(K.indices))

    driver = _as_before(site, actuators, earlier)
    if (left := np.flatnonzero(driver == NOBODY)).size:
        idle = [g for g in actuators.takers if g not in driver]
        takers = np.array(idle or actuators.takers)[: left.size]
        driver[left] = takers[actuator_gateways(law, K, left, takers.size)]
    for g in set(range(len(site.gateways))).difference(driver.tolist()):
        raise ConfigError(f"The gateway {site.gateways[g].name} has no actuator to drive.")

    reader = _as_before(site, sensors, earlier)
    left = np.flatnonzero(reader == NOBODY)
    left = left[[_exists(site, sensors, number) for number in left.tolist()]]
    if left.size and sensors.takers:
        rows = np.arange(driver.size)
        by_gateway = sp.csr_array((np.ones(driver.size), (driver, rows))) @ abs(K)
        weights = by_gateway[sensors.takers][:, left].toarray()
        reader[left] = np.array(sensors.takers)[weights.argmax(axis=0)]
    return driver, reader


def _exists(site: Site, wiring: Wiring, number: int) -> bool:
    return site.simulator is not None or number in wiring.wires


def _refuse_unwired(site: Site, wiring: Wiring, needed: Indices) -> None:
    numbers = np.union1d(needed, np.flatnonzero(wiring.gateway != NOBODY)).tolist()
    if missing := [number for number in numbers if not _exists(site, wiring, number)]:
        raise ConfigError(f"{as_subject(wiring.channels, missing)} wired to no device.")
    if not wiring.takers and (missing := [n for n in numbers if wiring.gateway[n] == NOBODY]):
        raise ConfigError(f"{as_subject(wiring.channels, missing)} wired to no gateway.")


def _as_before(site: Site, wiring: Wiring, earlier: Sequence[Member]) -> Indices:
    home, places = wiring.gateway.copy(), {each.name: g for g, each in enumerate(site.gateways)}
    for member in earlier:
        if (g := places[member.name]) in wiring.takers:
            for number in getattr(member, f"{wiring.channels.noun}s").tolist():
                if number < home.size and home[number] == NOBODY and _exists(site, wiring, number):
                    home[number] = g
    return home
