"""Cut a design into one configuration for each gateway."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bandlq_controller.config.gateway import DriverConfig, GatewayConfig, Peer
from bandlq_controller.config.law import Law
from bandlq_controller.config.sections import PER_ACTUATOR, PER_SENSOR, Mqtt, Safety
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Indices, places_of
from bandlq_deploy.fleet_file import Member
from bandlq_design.design import Design
from bandlq_design.integral.partners import partners
from bandlq_design.partition import Partition
from bandlq_design.sampled.expectations import Expectations, expectations


def gateway_configs(
    design: Design,
    partition: Partition,
    addresses: Sequence[str],
    simulator: str,
    period_s: float,
    *,
    mqtt: Mqtt | None = None,
    safety: Safety | None = None,
) -> list[GatewayConfig]:
    """Gateways g0, g1, …, each listening on its address, with the driver at `simulator`.

    With `mqtt` they meet at its broker, and need no addresses. The arrays of `safety` are for the
    whole plant.
    """
    members = [
        Member(
            name=f"g{g}",
            sensors=np.flatnonzero(partition.sensor_gateway == g),
            actuators=np.flatnonzero(partition.actuator_gateway == g),
            address="" if mqtt else addresses[g],
        )
        for g in range(partition.gateways)
    ]
    actuator_names, sensor_names = plant_names(design)
    return [
        GatewayConfig(
            name=member.name,
            design=design.id,
            period_s=period_s,
            listen=member.address,
            driver=DriverConfig("simulator", simulator),
            sensors=member.sensors,
            peers=peers,
            law=law,
            safety=own_safety(safety or Safety(), design, member),
            mqtt=mqtt,
            actuator_names=pick(actuator_names, law.actuators),
            sensor_names=pick(sensor_names, law.sensors),
            actuator_units=pick_units(design.plant.actuator_units, law.actuators),
            sensor_units=pick_units(design.plant.sensor_units, law.sensors),
        )
        for member, (law, peers) in zip(members, cut(design, members), strict=True)
    ]


def cut(design: Design, members: Sequence[Member]) -> list[tuple[Law, tuple[Peer, ...]]]:
    """Each member's rows and links. Every sensor that the design uses must be wired to one."""
    owner = np.full(design.plant.sensors, -1)
    for g, member in enumerate(members):
        owner[member.sensors] = g
    expected = expectations_of(design)
    answered = None if design.Ki is None else partners(design.Ki)
    laws = [_expecting(rows_of(design, each), design, expected, answered) for each in members]
    links: dict[tuple[int, int], Indices] = {}  # by sender and receiver
    neighbours: list[set[int]] = [set() for _ in members]
    for g, law in enumerate(laws):
        owners = owner[law.sensors]
        for other in set(owners.tolist()) - {g}:
            links[other, g] = law.sensors[owners == other]
            neighbours[g].add(other)
            neighbours[other].add(g)

    def peer(g: int, other: int) -> Peer:
        member, none = members[other], np.empty(0, np.int64)
        sends, receives = links.get((g, other), none), links.get((other, g), none)
        return Peer(member.name, member.address, sends, receives, member.key)

    return [
        (law, tuple(peer(g, other) for other in sorted(neighbours[g])))
        for g, law in enumerate(laws)
    ]


def expectations_of(design: Design) -> Expectations:
    load = design.load if design.cost.open_loop_stable else None
    settling_s, steady = design.settling_steps * design.period, (design.u_ss, design.y_ss)
    return expectations(
        design.plant, design.K, steady, design.limits, load, design.period, settling_s
    )


def plant_names(design: Design) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The user's names of the actuators and of the sensors. Either may be empty."""
    return design.plant.actuator_names or (), design.plant.sensor_names or ()


def pick(names: tuple[str, ...], numbers: Indices) -> tuple[str, ...]:
    return tuple(names[number] for number in numbers) if names else ()


def pick_units(units: tuple[str, ...], numbers: Indices) -> tuple[str, ...]:
    """One if they all have the same, and none if none is known."""
    picked = pick(units, numbers)
    return picked if len(set(picked)) > 1 else tuple(filter(None, picked[:1]))


def own_safety(safety: Safety, design: Design, member: Member) -> Safety:
    own: dict[str, Any] = {}
    for keys, noun, count, numbers in (
        (PER_ACTUATOR, "actuator", design.plant.actuators, member.actuators),
        (PER_SENSOR, "sensor", design.plant.sensors, member.sensors),
    ):
        for key in keys:
            values = np.asarray(getattr(safety, key), float)
            if values.ndim and values.shape != (count,):
                raise ConfigError(
                    f"{key} has {values.size} numbers. Give one, or one for each {noun} ({count})."
                )
            if values.ndim:
                own[key] = values[numbers]
    return replace(safety, **own)


def rows_of(design: Design, member: Member) -> Law:
    """Its sensors include all that are wired to it, which may be used by its neighbours only."""
    actuators = member.actuators
    rows = design.K[actuators]
    sensors = np.union1d(rows.indices, member.sensors)
    places = sensors.searchsorted(rows.indices)
    lengths = np.diff(rows.indptr)
    filled = np.arange(lengths.max()) < lengths[:, None]
    gains, columns = np.zeros(filled.shape), np.zeros(filled.shape, np.int64)
    gains[filled], columns[filled] = rows.data, places
    integral_gains = None
    if design.Ki is not None:  # its pattern lies within K's
        integral_gains = np.zeros(filled.shape)
        if rows.nnz:
            integral_gains[filled] = design.Ki[np.repeat(actuators, lengths), rows.indices]
    return Law(
        actuators=actuators,
        sensors=sensors.astype(np.int64),
        gains=gains,
        columns=columns,
        u_ss=design.u_ss[actuators],
        y_ss=design.y_ss[sensors],
        low=design.limits.low[actuators],
        high=design.limits.high[actuators],
        integral_gains=integral_gains,
    )


def _expecting(law: Law, design: Design, expected: Expectations, answered: Indices | None) -> Law:
    """`answered` has the sensor that each actuator's integrator answers for."""
    watchers = places_of(expected.actuators[law.sensors], law.actuators)
    law = replace(
        law,
        watchers=np.maximum(watchers, 0),
        window_s=expected.window_s[law.sensors] * (watchers >= 0),
        hard_push=expected.hard_push[law.sensors],
        local_gain=expected.local_gain[law.sensors],
        quick_answer=expected.quick_answer[law.sensors],
        y_rest=expected.y_rest[law.sensors],
    )
    if answered is None or design.integral is None or not law.gains.size:
        return law
    return replace(
        law,
        partners=(law.sensors[law.columns] == answered[law.actuators, None]).argmax(axis=1),
        integral_s=np.full(law.actuators.size, design.integral.time_constant_s),
    )
