"""Turn readings, neighbours' reports and the operator's switches into rows that are held safe."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from bandlq_controller.config.gateway import GatewayConfig
from bandlq_controller.config.law import ABSURD
from bandlq_controller.core.controllers import Controllers, Mode
from bandlq_controller.core.interlock import Interlock, Switch
from bandlq_controller.core.limits import ReadingLimits
from bandlq_controller.core.links import Link
from bandlq_controller.core.program.targets import Targets
from bandlq_controller.core.runaway.disagreements import Disagreements, Evidence
from bandlq_controller.core.runaway.watch import RunawayWatch
from bandlq_controller.faults import Fault
from bandlq_controller.frames import Floats, Indices


class Protection:
    """`changes` rises whenever there is something new to tell the neighbours and to keep."""

    def __init__(self, interlock: Interlock, counts: Counter[str]) -> None:
        self.interlock, self._counts, self.changes = interlock, counts, 0
        self.watch: RunawayWatch | None = None
        self._disagreements: Disagreements | None = None
        self.suspects: dict[int, Fault] = {}  # the sensors that do not answer their actuators
        self.stopped_at: frozenset[str] = frozenset()  # neighbours that know of a newer stop
        self.eventful = False  # whether frames carry anything of all this
        self._raw: Floats | None = None
        self._flagged = False  # whether a wired reading is out of range
        self._seen: tuple[int, Floats, Floats, Indices, Targets] | None = None  # for the watch
        self._evidence: Evidence | None = None

    def configure(self, config: GatewayConfig, controllers: Controllers) -> None:
        self.reflect()
        self._config, self._controllers = config, controllers
        self._wired = set(config.sensors.tolist())
        self._limits = ReadingLimits(config) if config.safety.limits_readings else None
        earlier, self.watch = self.watch, RunawayWatch.of(config, controllers)
        if self.watch and earlier:
            self.watch.take_over(earlier)
        before, self._disagreements = self._disagreements, Disagreements.of(config, controllers)
        if self._disagreements and before:
            self._disagreements.take_over(before)
        self.suspects = self._accused()
        self._apply()

    def screen(self, values: Floats) -> Floats:
        """The wired readings, with NaN for those out of range. One beyond a trip trips at once."""
        if self._seen or self._evidence:
            self.reflect()
        if self.suspects and self._config.safety.runaway == "trip":
            self.trip({n: f for n, f in self.suspects.items() if n not in self.interlock.own})
        self._raw, limits = values, self._limits
        if limits is None or (not self._flagged and limits.all_within(values)):
            return values
        self.trip(limits.trips(values, self.interlock.own))
        side, bound = limits.out_of_range(values)
        self._controllers.side[: values.size], self._controllers.bound[: values.size] = side, bound
        self._flagged = bool(side.any())
        self._set_eventful()
        return np.where(side, np.nan, values)

    def commanded(self, step: int, late: Iterable[Link], pulsed: bool) -> None:
        """Pulses answer no reading and end by themselves, so there is no runaway to watch for."""
        rows = self._controllers
        modes = np.full_like(rows.modes, Mode.SAFE) if pulsed else rows.modes
        if self.watch and step >= self.watch.next_step:
            self._seen = step, rows.y.copy(), rows.u, modes, rows.targets
        if self._disagreements and rows.observer:
            held, nu = [link.place for link in late], rows.observer.nu
            seen = step, rows.y.copy(), held, nu, rows.u, rows.sums, modes, rows.targets
            self._evidence = Evidence(*seen)

    @property
    def stopped(self) -> bool:
        """By the operator's own order, or on a neighbour's word."""
        return self.interlock.stopped or bool(self.stopped_at)

    @property
    def has_to_reflect(self) -> bool:
        return self._seen is not None or self._evidence is not None

    def reflect(self) -> None:
        """Show the last command to the runaway watch. It can wait until the next reading."""
        if not self.has_to_reflect:
            return
        if self._seen and self.watch:
            self.watch.look(*self._seen)
        if self._evidence and self._disagreements:
            self._disagreements.look(self._evidence)
        self._seen = self._evidence = None
        if (suspects := self._accused()).keys() != self.suspects.keys():
            self._counts["runaway"] += len(suspects.keys() - self.suspects.keys())
            self.suspects, self.changes = suspects, self.changes + 1

    def switch(self, order: Switch, silent: Iterable[str], links: Iterable[Link]) -> None:
        """The trips of `silent` neighbours go too: if they still hold, they will be heard again."""
        self.reflect()
        interlock = self.interlock
        interlock.serial, interlock.stopped = order.serial, order.stopped
        if not order.stopped and order.trips_seen == interlock.trips:
            interlock.own, self.suspects = {}, {}
            self.watch = RunawayWatch.of(self._config, self._controllers)
            self._disagreements = Disagreements.of(self._config, self._controllers)
            for name in silent:
                interlock.reported.pop(name, None)
            if self._limits and self._raw is not None:
                self.trip(self._limits.trips(self._raw, {}))
        self.stopped_at = frozenset(link.name for link in links if self._is_ahead(link))
        self._apply()

    def details_for(self, peer: str, sent: Indices | None) -> dict[str, Any]:
        """For a frame to `peer`, which carries the wired readings at the places `sent`."""
        interlock, rows = self.interlock, self._controllers
        details: dict[str, Any] = {}
        if interlock.serial:
            details |= {"switch": interlock.serial, "stopped": interlock.stopped}
        if tripped := interlock.to_tell(peer, self._wired):
            details["tripped"] = np.array(tripped, "<u4").tobytes()
        if self._flagged and sent is not None and (side := rows.side.take(sent)).any():
            details["beyond"] = np.stack([side, rows.bound.take(sent)]).astype("<f8").tobytes()
        return details

    def hear(self, link: Link, details: dict[str, Any]) -> None:
        """Take what a neighbour's newest frame says of stops and trips."""
        serial, data = details.get("switch"), details.get("tripped")
        link.switch = serial if type(serial) is int else 0
        link.stopped = details.get("stopped") is True
        tripped: frozenset[int] = frozenset()
        if type(data) is bytes:
            tripped = frozenset(np.frombuffer(data, "<u4", len(data) // 4).tolist())
        reported, name, ahead = self.interlock.reported, link.name, self._is_ahead(link)
        if tripped != reported.get(name, frozenset()) or ahead != (name in self.stopped_at):
            reported[name] = tripped
            self.interlock.reported = {peer: each for peer, each in reported.items() if each}
            self.stopped_at = self.stopped_at | {name} if ahead else self.stopped_at - {name}
            self._apply()

    def place_bounds(self, link: Link, details: dict[str, Any], picks: Indices | None) -> None:
        """Note which of the values in a neighbour's frame are out of range."""
        rows, data = self._controllers, details.get("beyond")
        rows.side[link.place], link.flagged = 0, False
        if type(data) is not bytes or len(data) % 16:
            return
        table = np.frombuffer(data, "<f8").reshape(2, -1)
        if picks is not None:
            table = np.pad(table, ((0, 0), (0, 1))).take(np.minimum(picks, table.shape[1]), axis=1)
        if table.shape[1] == rows.side[link.place].size and (abs(table) < ABSURD).all():
            rows.side[link.place], rows.bound[link.place] = np.sign(table[0]), table[1]
            link.flagged = True

    def _accused(self) -> dict[int, Fault]:
        """Where both accuse a sensor, the observer can say more."""
        suspects = self.watch.suspects() if self.watch else {}
        if (observed := self._disagreements) is None:
            return suspects
        explained = {
            n: self.suspects.get(n) or observed.explained(n, f) for n, f in suspects.items()
        }
        return explained | observed.suspects()

    def _is_ahead(self, link: Link) -> bool:
        """A neighbour's word is enough to stop, until the sealed order itself comes."""
        return link.stopped and link.switch > self.interlock.serial

    def trip(self, faults: dict[int, Fault]) -> None:
        for sensor, fault in faults.items():
            self.interlock.trip(sensor, fault)
        if faults:
            self._counts["trips"] += len(faults)
            self._apply()

    def _apply(self) -> None:
        self._controllers.hold(self.interlock.tripped(), self.stopped)
        self.changes += 1
        self._set_eventful()

    def _set_eventful(self) -> None:
        lock = self.interlock
        self.eventful = any((lock.serial, lock.own, lock.reported, self.stopped_at, self._flagged))
