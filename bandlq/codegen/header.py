"""The part of the header that describes one law: its sizes, its channels and its neighbours."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from bandlq.codegen import text
from bandlq.codegen.tables import term_mask
from bandlq.codegen.unit import Unit, source
from bandlq_controller.config.gateway import GatewayConfig
from bandlq_model.arrays import Indices
from bandlq_model.wording import count

_MARK = "/* THE LAW */\n"


def header(unit: Unit, fleet: Sequence[GatewayConfig], unknowns: int) -> str:
    """`unknowns` counts those of the search for a set point's targets."""
    before, after = unit.own(source("bandlq.h")).split(_MARK)
    parts = (
        f"/* {unit.origin} */\n",
        _sizes(unit, fleet, unknowns),
        *_channels(unit),
        *_neighbours(unit),
    )
    return before + "\n".join(parts) + after


def _sizes(unit: Unit, fleet: Sequence[GatewayConfig], unknowns: int) -> str:
    config = unit.config
    law, peers, zones = config.law, config.peers, config.law.observer
    near = {config.name, *(peer.name for peer in peers)}
    public = {
        "BANDLQ_DESIGN": text.string(config.design),
        "BANDLQ_PERIOD_S": repr(float(config.period_s)),
        "BANDLQ_SENSORS": f"{config.sensors.size} /* readings in y */",
        "BANDLQ_ACTUATORS": f"{law.actuators.size} /* commands in u */",
        "BANDLQ_SETPOINTS": f"{unit.design.plant.sensors} /* sensors of the whole plant */",
        "BANDLQ_PEERS": f"{len(peers)} /* neighbouring gateways */",
        "BANDLQ_HOLD_PERIODS": f"{min(config.safety.hold_periods, 2**30)}L /* that a neighbour's "
        "values last */",
    }
    private = {
        "BANDLQ_HEARD": law.sensors.size,
        "BANDLQ_STATES": zones.size if zones else 0,
        "BANDLQ_TOLD_SUMS": zones.states.size - zones.size if zones else 0,
        "BANDLQ_KEPT_TERMS": 0 if zones else term_mask(law).sum(),
        "BANDLQ_LIMITED": unknowns,
        "BANDLQ_MOST_VALUES": max([0, *(max(p.values_sent, p.values_received) for p in peers)]),
        "BANDLQ_MOST_READINGS": max([0, *(max(p.sends.size, p.receives.size) for p in peers)]),
        "BANDLQ_MOST_TRIPS": max(c.law.sensors.size for c in fleet if c.name in near) * bool(peers),
    }
    real = f"typedef {'float' if unit.single else 'double'} bandlq_real;\n"
    name = unit.own("#define BANDLQ_NAME ") + text.string(config.name) + "\n"
    return (
        unit.own(f"{real}\n") + name + unit.own(f"{text.defines(public)}\n{text.defines(private)}")
    )


def _channels(unit: Unit) -> Iterator[str]:
    config = unit.config
    (low, high), (least, most) = config.sensor_range(), config.trip_range()
    sensors = [
        [f"target {target:g}", _span("range", low[j], high[j]), _span("trips", least[j], most[j])]
        for j, target in enumerate(config.wired_targets())
    ]
    steps, safe = config.largest_step() / config.period_s, config.safe_output()
    actuators = [
        [
            _span("limits", config.law.low[i], config.law.high[i]),
            f"safe at {safe[i]:g}",
            f"at most {steps[i]:g} a second" * bool(np.isfinite(steps[i])),
        ]
        for i in range(safe.size)
    ]
    for letter, noun, facts in (("Y", "sensor", sensors), ("U", "actuator", actuators)):
        labels = unit.labels(noun)[: len(facts)]
        notes = [
            text.comment(name or f"{noun} {number}")
            + f" [{text.comment(measure)}]" * bool(measure)
            + f": {', '.join(filter(None, said))}"
            for (number, name, measure), said in zip(labels, facts, strict=True)
        ]
        names = [name or str(number) for number, name, _ in labels]
        if names:
            start = unit.own(f"BANDLQ_{letter}_")
            yield f"/* The places in {letter.lower()}. */\n{_enum(start, names, notes)}"
    if not config.safety.limits_readings:
        yield "/* No sensor has a range or a trip. `bandlq codegen --safety FILE` gives them. */\n"


def _span(what: str, low: float, high: float) -> str:
    ends = (
        f"{word} {end:g}" for word, end in (("below", low), ("above", high)) if abs(end) < 1e300
    )
    if what == "trips":
        return f"trips {said}" if (said := " and ".join(ends)) else ""
    low, high = (end if abs(end) < 1e300 else np.sign(end) * np.inf for end in (low, high))
    return f"{what} {low:g} to {high:g}" if np.isfinite([low, high]).any() else ""


def _neighbours(unit: Unit) -> Iterator[str]:
    peers, known = unit.config.peers, {n: name for n, name, _ in unit.labels("sensor")}

    def values(sensors: Indices, states: Indices) -> str:
        names = ", ".join(text.comment(known[n] or f"sensor {n}") for n in sensors.tolist())
        said = [f"{count(sensors.size, 'reading')} ({names})"] * bool(sensors.size)
        said += [f"{count(states.size, 'state')} of the observer"] * bool(states.size)
        return ", and then ".join(said) or "no values"

    lines = ["The neighbours. In each period, every message also tells of stops and trips."]
    for peer in peers:
        name = text.comment(peer.name)
        for line in (
            f"To {name}: {values(peer.sends, peer.states_sent)}.",
            f"From {name}: {values(peer.receives, peer.states_received)}.",
        ):
            lines += textwrap.wrap(line, 95, initial_indent=" ", subsequent_indent="     ")
    if peers:
        names = [peer.name for peer in peers]
        said = "/* " + "".join(f"{line} \n * ".replace(" \n", "\n") for line in lines)
        yield f"{said[:-1]}/\n" + _enum(unit.own("BANDLQ_PEER_"), names, map(text.comment, names))


def _enum(start: str, names: Sequence[str], notes: Iterator[str] | Sequence[str]) -> str:
    pairs = zip(text.identifiers(names), notes, strict=True)
    rows = (f"    {start}{word} = {n}, /* {note} */\n" for n, (word, note) in enumerate(pairs))
    return "enum {\n" + "".join(rows) + "};\n"
