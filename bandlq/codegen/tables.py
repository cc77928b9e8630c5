"""The constant tables of `bandlq.c`, from the same arrays that the gateways' core runs."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bandlq.codegen import text
from bandlq.codegen.unit import Unit
from bandlq_controller.config.law import Law
from bandlq_controller.core.links import FrameLayout
from bandlq_controller.core.observer import FADED, LEVELS
from bandlq_controller.core.sums.approach import BAND_WIDTH, NEGLIGIBLE_BAND
from bandlq_controller.core.sums.integrators import CALM
from bandlq_controller.core.sums.loads import HASTE, QUICKEST, Loads
from bandlq_deploy.fleet.zones import largest_innovations
from bandlq_model.arrays import Floats, Indices

Mask = NDArray[np.bool_]
_TOGETHER = 4  # as in bandlq.c
_MOST_PERIODS = 2**31 - 1


def term_mask(law: Law) -> Mask:
    """Which entries of the law's rows are more than padding."""
    used = law.gains != 0
    if law.integral_gains is not None:
        used |= law.integral_gains != 0
    return used | law.observer.L.any(axis=1) if law.observer else used


def tables(unit: Unit) -> str:
    zones = _Zones(unit)
    parts = _constants(unit, zones), _sensors(unit, zones), *_rows(unit, zones), *zones.tables()
    return "\n".join([f"/* {unit.origin} */\n", *parts, *_links(unit), *_names(unit)])


def _firsts(counts: object) -> list[str]:
    return text.wholes(np.append(0, np.cumsum(np.asarray(counts, int))))


class _Zones:
    """The observer's blocks without their padding. For a static law all are empty."""

    def __init__(self, unit: Unit) -> None:
        self._unit, law = unit, unit.config.law
        m, zones = law.actuators.size, law.observer
        self.columns, self.beside = np.zeros((2, m, 0), bool)
        self.H = np.zeros((law.sensors.size, 0), bool)
        self.states: list[Indices] = [law.actuators[:0]] * m
        self.blocks: list[Floats] = [np.zeros(0)] * m
        if zones is None:
            return
        self.columns, self.H = (zones.F != 0) | zones.A.any(axis=1), zones.H[unit.core.in_law] != 0
        self.beside = zones.beside_factors != 0
        for i, terms in enumerate(term_mask(law)):
            own = zones.rows[i] != zones.commands[i]
            block = np.hstack([zones.A[i][own][:, self.columns[i]], zones.L[i][own][:, terms]])
            spare = -len(block) % _TOGETHER
            self.states[i] = np.append(zones.rows[i][own], np.full(spare, zones.commands[i]))
            groups = np.pad(block, ((0, spare), (0, 0)))
            shape = len(groups) // _TOGETHER, _TOGETHER, block.shape[1]
            self.blocks[i] = groups.reshape(shape).transpose(0, 2, 1).ravel()

    def tables(self) -> Iterator[str]:
        unit, zones = self._unit, self._unit.config.law.observer
        index = f"static const {text.index_type(zones.size if zones else 0)}"

        def of(name: str, mask: Mask | slice = slice(None)) -> Floats:
            return getattr(zones, name)[mask] if zones else np.zeros(0)

        def heard(name: str) -> Floats:
            return getattr(zones, name)[unit.core.in_law][self.H] if zones else np.zeros(0)

        targets = {"z_ss": unit.reals(of("targets")), "span": unit.reals(of("spans"))}
        anchors = text.wholes(unit.places[of("anchors").astype(int)])
        yield text.structs("static const struct target targets[]", targets | {"anchor": anchors})
        sums = of("beside", self.beside) - (zones.size if zones else 0)
        for name, factors, places in (
            ("H", heard("H"), heard("H_columns")),
            ("beside", of("beside_factors", self.beside), sums),
        ):
            entries = {"factor": unit.reals(factors), "place": text.wholes(places)}
            yield text.structs(f"static const struct entry {name}[]", entries)
        yield text.array(f"{index} columns[]", text.wholes(of("columns", self.columns)))
        yield text.array("static const real F[]", unit.reals(of("F", self.columns)))
        yield text.array(f"{index} zone_states[]", text.wholes(np.concatenate(self.states)))
        # They were designed to fit single precision.
        yield text.array("static const float blocks[]", text.reals(np.hstack(self.blocks), True))


def _constants(unit: Unit, zones: _Zones) -> str:
    law, sums = unit.config.law, unit.core.integrators
    reals = {
        "PERIOD": unit.config.period_s,
        "ABSURD": unit.absurd,
        "BAND_WIDTH": BAND_WIDTH,
        "NEGLIGIBLE_BAND": NEGLIGIBLE_BAND,
        "CALM": CALM,
        "HASTE": HASTE,
        "QUICKEST": QUICKEST,
        "FADED": FADED,
        "LOWEST_LEVEL": LEVELS[0],
        "HIGHEST_LEVEL": LEVELS[1],
        "OF_THE_SPAN": largest_innovations(unit.design)[1],
    }
    wholes = {
        "SUMS": int(law.integral_gains is not None),
        "EASING": int(law.approach_s is not None),
        "MAY_STRAY": int(bool(law.observer and law.observer.largest_lead is not None)),
        "LOOK_PERIODS": f"{min(sums.periods, _MOST_PERIODS) if sums else 1}L",
        "WIDEST_ZONE": (zones.columns.sum(axis=1) + term_mask(law).sum(axis=1)).max(),
    }
    literals = (f"REAL({each})" for each in unit.reals(list(reals.values())))
    return text.defines(wholes | dict(zip(reals, literals, strict=True)))


def _sensors(unit: Unit, zones: _Zones) -> str:
    config, core = unit.config, unit.core
    observer, others = config.law.observer, core.sensors.size - config.sensors.size

    def limit(wired: Floats, sign: int) -> list[str]:
        values = np.append(wired, np.full(others, sign * np.inf))
        return unit.reals(np.where(abs(values) < unit.absurd, values, np.copysign(np.inf, values)))

    (low, high), (least, most) = config.sensor_range(), config.trip_range()
    fields = {"y_ss": unit.reals(core.y_targets), "low": limit(low, -1), "high": limit(high, 1)}
    fields |= {"trip_low": limit(least, -1), "trip_high": limit(most, 1)}
    if observer:
        largest = np.minimum(largest_innovations(unit.design)[0][core.sensors], unit.absurd)
        fields["span"] = unit.reals(observer.sensor_spans[core.in_law])
        fields["innovation"] = unit.reals(largest)
    fields["first_h"] = _firsts(zones.H.sum(axis=1))
    return text.structs("static const struct sensor sensors[]", fields, _titles(unit, "sensor"))


def _rows(unit: Unit, zones: _Zones) -> Iterator[str]:
    config, core, law = unit.config, unit.core, unit.config.law
    used, sums = term_mask(law), core.integrators
    Ki = np.zeros(law.gains.shape) if law.integral_gains is None else law.integral_gains
    columns = unit.places[law.columns]
    reals = {"u_ss": law.u_ss, "low": unit.limits[0], "high": unit.limits[1]}
    reals |= {"largest_step": config.largest_step(), "power": config.power_direction()}
    reals["spare_weight"] = core.spare_weight
    if law.approach_s is not None and law.approach_way is not None:
        reals |= {"fading": np.exp(-config.period_s / law.approach_s), "way": law.approach_way}
    if isinstance(sums, Loads):
        reals["most_sum"] = np.minimum(sums.most, unit.absurd / 2)
        reals["full"] = np.clip(sums.full, *unit.limits)
    fields = {name: unit.reals(values) for name, values in reals.items()}
    if sums:
        partners = np.take_along_axis(columns, sums.partners[:, None], axis=1)
        fields |= {"summing": text.wholes(Ki.any(axis=1)), "partner": text.wholes(partners)}
    fields["first_term"] = _firsts(used.sum(axis=1))
    if law.observer:
        fields |= {
            "command": text.wholes(law.observer.commands),
            "first_column": _firsts(zones.columns.sum(axis=1)),
            "first_state": _firsts([each.size for each in zones.states]),
            "first_block": _firsts([each.size for each in zones.blocks]),
            "first_beside": _firsts(zones.beside.sum(axis=1)),
        }
    yield text.structs("static const struct row rows[]", fields, _titles(unit, "actuator"))
    safe = unit.reals(unit.commands(config.safe_output()))
    yield text.array(unit.own("const real bandlq_safe_output[BANDLQ_ACTUATORS]"), safe)
    terms = {"gain": law.gains, "integral_gain": Ki, "weight": core.weights, "effect": core.effects}
    fields = {name: unit.reals(values[used]) for name, values in terms.items()}
    fields["sensor"] = text.wholes(columns[used])
    yield text.structs("static const struct term terms[]", fields)


def _links(unit: Unit) -> Iterator[str]:
    config, routes = unit.config, list[int]()
    layout, reading = FrameLayout(config, config), config.sensors.size
    fields: dict[str, list[str]] = {"first_reading": [], "first_out": [], "first_in": []}
    for peer in config.peers:
        fields["first_reading"].append(str(reading))
        fields["first_out"].append(str(len(routes)))
        routes += [*layout.sends.get(peer.name, ()), *layout.states_sent.get(peer.name, ())]
        fields["first_in"].append(str(len(routes)))
        routes += list(layout.states_received.get(peer.name, ()))
        reading += peer.receives.size
    yield text.structs("static const struct link links[]", fields)
    index = text.index_type(max(routes, default=0) + 1)
    yield text.array(f"static const {index} routes[]", text.wholes(routes))


def _names(unit: Unit) -> Iterator[str]:
    for noun in ("sensor", "actuator"):
        labels = unit.labels(noun)
        fields = {
            "number": [str(number) for number, _, _ in labels],
            "name": [text.string(name) for _, name, _ in labels],
            "unit": [text.string(measure) for _, _, measure in labels],
        }
        yield text.structs(unit.own(f"const bandlq_channel bandlq_{noun}s[]"), fields)
    peers = unit.config.peers
    fields = {"name": [text.string(peer.name) for peer in peers]}
    for field, key in (
        ("readings_out", "sends"),
        ("states_out", "states_sent"),
        ("readings_in", "receives"),
        ("states_in", "states_received"),
    ):
        fields[field] = [str(getattr(peer, key).size) for peer in peers]
    yield text.structs(unit.own("const bandlq_peer bandlq_peers[]"), fields)


def _titles(unit: Unit, noun: str) -> list[str]:
    return [name or f"{noun} {number}" for number, name, _ in unit.labels(noun)]
