"""Cut a design into one configuration for each gateway."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bandlq_controller.config.gateway import DriverConfig, GatewayConfig, Peer
from bandlq_controller.config.law import Law
from bandlq_controller.config.sections import PER_ACTUATOR, PER_SENSOR, Mqtt, Safety
from bandlq_controller.errors import ConfigError
from bandlq_controller.frames import Floats, Indices, places_of
from bandlq_deploy.fleet.rows import Rows
from bandlq_deploy.fleet_file import Member
from bandlq_design.design import Design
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
    watching: bool = True,
) -> list[GatewayConfig]:
    """Gateways g0, g1, …, each listening on its address, with the driver at `simulator`.

    With `mqtt` they meet at its broker, and need no addresses. The arrays of `safety` are for the
    whole plant. Unless `watching`, they notice no runaway, and are quicker to prepare.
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
        for member, (law, peers) in zip(members, cut(design, members, watching), strict=True)
    ]


def whole_config(design: Design, period_s: float, safety: Safety | None = None) -> GatewayConfig:
    """One gateway for the whole law. It notices no runaway."""
    member = Member("g0", np.empty(0, np.int64), np.arange(design.plant.actuators))
    law, driver = rows_of(design, member), DriverConfig("simulator", "")
    own = own_safety(safety or Safety(), design, replace(member, sensors=law.sensors))
    return GatewayConfig(
        member.name, design.id, period_s, "", driver, law.sensors, (), law, safety=own
    )


def cut(
    design: Design, members: Sequence[Member], watching: bool = True
) -> list[tuple[Law, tuple[Peer, ...]]]:
    """Each member's rows and links. Every sensor that the design uses must be wired to one."""
    rows = Rows(design)
    laws = [rows.of(member) for member in members]
    if watching:
        expected = expectations_of(design, rows.y_rest)
        laws = [_watching(law, expected) for law in laws]
    samples = _routes([member.sensors for member in members], [law.sensors for law in laws])
    zones = [law.observer for law in laws if law.observer]
    states = _routes([each.states[each.own()] for each in zones], [each.states for each in zones])
    neighbours: list[set[int]] = [set() for _ in members]
    for sender, receiver in (*samples, *states):
        neighbours[sender].add(receiver)
        neighbours[receiver].add(sender)

    def peer(g: int, other: int) -> Peer:
        member, none, out, back = members[other], np.empty(0, np.int64), (g, other), (other, g)
        sensors = samples.get(out, none), samples.get(back, none)
        return Peer(
            member.name, member.address, *sensors, member.key, states.get(out), states.get(back)
        )

    return [
        (law, tuple(peer(g, other) for other in sorted(neighbours[g])))
        for g, law in enumerate(laws)
    ]


def _routes(owned: list[Indices], needed: list[Indices]) -> dict[tuple[int, int], Indices]:
    """The numbers that must travel, by sender and receiver."""
    owner = np.full(1 + max((each.max(initial=0) for each in needed), default=0), -1)
    for g, numbers in enumerate(owned):
        owner[numbers] = g
    routes = {}
    for g, numbers in enumerate(needed):
        owners = owner[numbers]
        for other in set(owners.tolist()) - {g}:
            routes[other, g] = numbers[owners == other]
    return routes


def expectations_of(design: Design, y_rest: Floats | None = None) -> Expectations:
    """They come from the static gain under any law, since it says who leans on which sensor."""
    rest = Rows(design).y_rest if y_rest is None else y_rest
    settling_s, steady = design.settling_steps * design.period, (design.u_ss, design.y_ss)
    return expectations(
        design.plant, design.K, steady, design.limits, rest, design.period, settling_s
    )


def other_period(design: Design, period_s: float) -> str | None:
    """A sentence, if the law cannot run at this period at all."""
    if design.observer is None or period_s == design.period:
        return None
    return (
        f"The design's observer predicts one period of {design.period!r} s ahead, so it cannot "
        f"run every {period_s!r} s."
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
    """All that its commands depend on."""
    return Rows(design).of(member)


def _watching(law: Law, expected: Expectations) -> Law:
    watchers = places_of(expected.actuators[law.sensors], law.actuators)
    return replace(
        law,
        watchers=np.maximum(watchers, 0),
        window_s=expected.window_s[law.sensors] * (watchers >= 0),
        hard_push=expected.hard_push[law.sensors],
        local_gain=expected.local_gain[law.sensors],
        quick_answer=expected.quick_answer[law.sensors],
        y_rest=expected.y_rest[law.sensors],
    )
