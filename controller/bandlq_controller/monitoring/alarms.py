"""Alarms: each fault with the time at which it began, while it lasts and for a while after."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from time import gmtime, strftime, time
from typing import Any

from bandlq_controller.config.channels import first_of
from bandlq_controller.core.gateway import Gateway
from bandlq_controller.faults import Fault

log = logging.getLogger("bandlq.gateway")
_MOST_OF_A_KIND, _NAMED, _MOST_PAST = 8, 5, 32
_QUIET_S = 10.0  # an alarm that comes back sooner is not logged again
_RESUME = " bandlq resume clears it."
_Key = tuple[str, str]


@dataclass(frozen=True)
class Alarm:
    fault: Fault
    began: float  # seconds since 1970
    logged: bool = True
    ended: float | None = None

    def described(self) -> dict[str, Any]:
        fault = self.fault
        facts = {"name": fault.name, "subject": fault.subject, "cause": fault.cause}
        times = {"time": self.began, "cleared": self.ended}
        return facts | {key: _stamp(at) for key, at in times.items() if at is not None}


class Alarms:
    """`times` has the name, the subject and the time of those that an earlier run left."""

    def __init__(self, name: str, times: Iterable[tuple[str, str, float]] = ()) -> None:
        self.active: dict[_Key, Alarm] = {}
        self._past: dict[_Key, Alarm] = {}  # the last of each, oldest first
        self._name, self._earlier = name, {(kind, subject): at for kind, subject, at in times}
        self._quiet_until: dict[_Key, float] = {}

    def update(self, faults: Iterable[Fault], now: float) -> None:
        present = {(fault.name, fault.subject): fault for fault in faults}
        for key in [key for key in self.active if key not in present]:
            self._clear(key, now)
        for key, fault in present.items():
            if (alarm := self.active.get(key)) is None:
                alarm = Alarm(fault, self._earlier.pop(key, time()), logged=False)
            if not alarm.logged and now >= self._quiet_until.get(key, -math.inf):
                log.warning("%s: alarm %s: %s", self._name, fault.name, fault.cause)
                alarm, self._quiet_until[key] = replace(alarm, logged=True), now + _QUIET_S
            self.active[key] = alarm if alarm.fault == fault else replace(alarm, fault=fault)

    def times_of(self, faults: Iterable[Fault]) -> list[tuple[str, str, float]]:
        keys = ((fault.name, fault.subject) for fault in faults)
        return [(*key, self.active[key].began) for key in keys if key in self.active]

    def described(self) -> dict[str, Any]:
        return {
            "alarms": [alarm.described() for alarm in self.active.values()],
            "past_alarms": [alarm.described() for alarm in self._past.values()],
        }

    def _clear(self, key: _Key, now: float) -> None:
        alarm = self.active.pop(key)
        if alarm.logged:
            log.info("%s: alarm %s of %s is over", self._name, *key)
        self._past.pop(key, None)
        self._past[key] = replace(alarm, ended=time())
        if len(self._past) > _MOST_PAST:
            del self._past[next(iter(self._past))]
        self._quiet_until = {each: at for each, at in self._quiet_until.items() if at > now}


def latched_faults(gateway: Gateway) -> Iterator[Fault]:
    """The stop and the trips."""
    protection, label = gateway.protection, gateway.config.sensor_label
    interlock = protection.interlock
    if protection.stopped:
        yield Fault("stopped", "the fleet", f"The operator has stopped the fleet.{_RESUME}")
    own = list(dict.fromkeys(interlock.own.values()))
    for fault in own[:_MOST_OF_A_KIND]:
        yield replace(fault, cause=f"{fault.cause} Its actuators are held safe.{_RESUME}")
    heard = set(gateway.controllers.sensors.tolist()) if interlock.reported else set()
    if len(own) > _MOST_OF_A_KIND:
        more = f"{len(own) - _MOST_OF_A_KIND} more sensors have tripped."
        yield Fault("tripped", "more sensors", more + _RESUME)
    for peer, sensors in interlock.reported.items():
        if which := sorted(sensors & heard):
            names = first_of([label(sensor) for sensor in which[:_NAMED]], len(which))
            cause = f"{peer} reports a trip at sensor {names}, so its actuators here are held safe."
            yield Fault("tripped", f"gateway {peer}", cause)


def sensor_faults(gateway: Gateway) -> Iterator[Fault]:
    """The sensors that the last command went without, and those that do not answer."""
    rows, protection, config = gateway.controllers, gateway.protection, gateway.config
    suspects = (
        each for n, each in protection.suspects.items() if n not in protection.interlock.own
    )
    yield from list(suspects)[:_MOST_OF_A_KIND]
    # A neighbour may give states alone, and no sensor is then missing without it.
    stateless = [n for n, link in gateway.links.items() if link.stale and link.states is not None]
    if not gateway.counts["commands"] or gateway.in_overlap:
        stateless = []
    if not (rows.missing or stateless):
        return
    missing = rows.missing_sensors().copy()
    if rows.awaited is not None:
        missing &= ~rows.awaited
    for name, link in gateway.links.items():
        if name in stateless or (link.stale and missing[link.place].any()):
            missing[link.place] = False
            cause = f"No fresh samples come from {name}."
            if config.period_s < (link.round_trip_s or 0) < math.inf:
                cause += f" The round trip takes {link.round_trip_s:.2g} s."
            yield Fault("samples_lost", f"gateway {name}", cause)

    def beyond(place: int) -> str:
        side = "above" if rows.side[place] > 0 else "below"
        unit = config.sensor_unit(rows.sensors[place])
        return f"reads {side} its range, which ends at {rows.bound[place]:g}{unit}"

    lost, out = (missing & (rows.side == 0)).nonzero()[0], (missing & (rows.side != 0)).nonzero()[0]
    words = "gives no usable reading" + ", so its prediction stands in" * bool(rows.observer)
    yield from _each(gateway, "sensor_lost", lost.tolist(), lambda _: words)
    yield from _each(gateway, "out_of_range", out.tolist(), beyond)


def sensors_in_alarm(gateway: Gateway) -> dict[str, list[int]]:
    """Every sensor that has tripped here, runs away or is out of range, by the alarm's name."""
    rows, protection = gateway.controllers, gateway.protection
    beyond = rows.sensors[rows.missing_sensors() & (rows.side != 0)].tolist()
    faults = protection.suspects | protection.interlock.own
    names = dict.fromkeys(beyond, "out_of_range") | {n: each.name for n, each in faults.items()}
    sensors: dict[str, list[int]] = {}
    for number, name in sorted(names.items()):
        sensors.setdefault(name, []).append(number)
    return sensors


def _each(
    gateway: Gateway, name: str, places: Sequence[int], what: Callable[[int], str]
) -> Iterator[Fault]:
    for place in places[:_MOST_OF_A_KIND]:
        subject = f"sensor {gateway.config.sensor_label(gateway.controllers.sensors[place])}"
        yield Fault(name, subject, f"The {subject} {what(place)}.")
    if (more := len(places) - _MOST_OF_A_KIND) > 0:
        yield Fault(name, "more sensors", f"The same holds for {more} more sensors.")


def _stamp(seconds: float) -> str:
    return strftime("%Y-%m-%dT%H:%M:%SZ", gmtime(seconds))
