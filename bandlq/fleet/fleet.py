"""A fleet as its operator sees it: the status, and changes that are tried before they are made."""

from __future__ import annotations

import os
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandlq_controller.errors import ConfigError
from bandlq_deploy.fleet.history import (
    History,
    Stage,
    load_history,
    one_change_at_a_time,
    save_history,
)
from bandlq_deploy.fleet_file import FleetFile, load_fleet_file
from bandlq_deploy.operator.client import Answers, Operator
from bandlq_model.errors import InputError, RunError, writing

if TYPE_CHECKING:  # a status needs none of the design libraries
    from bandlq.fleet.targets import Setpoint
    from bandlq_design.design import Design

TIMEOUT_S = 3.0


@dataclass(frozen=True, eq=False)
class Change:
    """A change that was ordered. A gateway that missed it catches up from a neighbour."""

    revision: int
    design_id: str
    design: Design  # with the set point and the steady state that were ordered
    taken: tuple[str, ...]
    missed: dict[str, str]  # why, by gateway
    live_setpoint: bool  # whether the set point is the operator's, and not the design's
    dry_run: bool = False  # then `taken` has those that would take it


def open_fleet(folder: str | os.PathLike[str], *, dry_run: bool = False) -> Fleet:
    """The fleet in a folder with a `fleet.toml`, or in the folder of a run.

    With `dry_run`, the gateways check each change and none takes it.
    """
    with _as_input_error():
        return Fleet(load_fleet_file(Path(folder)), dry_run)


def with_setpoint(design: Design, setpoint: Setpoint) -> Design:
    """The design with the steady state nearest another set point."""
    from bandlq.fleet.targets import setpoint_vector
    from bandlq_deploy.fleet.cut import plant_names

    return design.retarget(setpoint_vector(setpoint, design.setpoint, plant_names(design)[1]))


class Fleet:
    """Each change waits up to `timeout_s` for the gateways at each of its three stages.

    It raises RunError, and changes nothing, if no gateway answers or if one would refuse.
    """

    def __init__(self, file: FleetFile, dry_run: bool = False) -> None:
        self.file, self._folder, self._dry_run = file, file.operator_folder, dry_run

    def status(self, timeout_s: float = TIMEOUT_S) -> dict[str, Any]:
        """What `bandlq status --json` prints."""
        from bandlq.fleet.status import summarise

        with _as_input_error(), Operator(self.file) as operator:
            history = load_history(self._folder)
            return summarise(self.file, history, operator.statuses(_checked(timeout_s)))

    def setpoint(self, setpoint: Setpoint, timeout_s: float = TIMEOUT_S) -> Change:
        """One value, one for each sensor, or a mapping from sensors' names or numbers to values."""
        from bandlq.fleet.targets import setpoint_vector

        with self._history() as history:
            *earlier, stage = history.stages
            design = self._design(stage)
            present = design.setpoint if stage.setpoint is None else stage.setpoint
            wanted = setpoint_vector(setpoint, present, self.file.sensor_names)
            stages = (*earlier, replace(stage, setpoint=wanted))
            return self._order(history, stages, design, timeout_s)

    def update(
        self, design: Design, timeout_s: float = TIMEOUT_S, *, design_setpoint: bool = False
    ) -> Change:
        """A set point that the operator gave stays, unless `design_setpoint` is true."""
        from bandlq.fleet.targets import check_update

        with self._history() as history:
            running = history.stages[-1]
            check_update(self.file, self._design(running), design)
            setpoint = None if design_setpoint else running.setpoint
            stage = Stage(design.id, f"{secrets.token_hex(4)}-{design.id}", setpoint)
            # The same design again is a second try, which a rollback should not stop at.
            earlier = history.stages[:-1] if running.design == design.id else history.stages
            return self._order(history, (*earlier, stage), design, timeout_s, complete=True)

    def rollback(self, timeout_s: float = TIMEOUT_S, *, design_setpoint: bool = False) -> Change:
        """Return to the design before the last update."""
        with self._history() as history:
            if len(history.stages) < 2:
                raise InputError("There is no update to roll back: the first design is running.")
            *earlier, stage, undone = history.stages
            if design_setpoint or undone.setpoint is not None:
                stage = replace(stage, setpoint=None if design_setpoint else undone.setpoint)
            return self._order(history, (*earlier, stage), self._design(stage), timeout_s)

    def secure(self, broker: str | None = None, rotate: Collection[str] = ()) -> None:
        """Add CURVE or TLS to the folder, as `bandlq keys` does. No gateway need be running."""
        from bandlq_deploy.fleet.writer import secure_fleet
        from bandlq_deploy.operator.change_frames import keep_change, orders_for

        with self._history() as history:
            stage = history.stages[-1]
            design = self._design(stage)
            secure_fleet(self.file, broker, rotate)
            self.file = load_fleet_file(self.file.folder)
            if rotate and history.order:  # every copy of the last change is sealed for the old keys
                target = design if stage.setpoint is None else design.retarget(stage.setpoint)
                orders = orders_for(self.file, target, design.id, history.order, history.revision)
                keep_change(self.file, orders, rotate)

    @contextmanager
    def _history(self) -> Iterator[History]:
        with _as_input_error(), writing(self._folder), one_change_at_a_time(self._folder):
            yield load_history(self._folder)

    def _design(self, stage: Stage) -> Design:
        from bandlq_design.folder import load_design

        return load_design(stage.folder(self._folder))

    def _order(
        self,
        history: History,
        stages: tuple[Stage, ...],
        design: Design,
        timeout_s: float,
        complete: bool = False,
    ) -> Change:
        """`complete` says that the change owes nothing to the history, which may be out of date."""
        from bandlq_deploy.operator.change_frames import change_frames, orders_for
        from bandlq_design.folder import save_design

        stage, order, timeout_s = stages[-1], secrets.token_hex(8), _checked(timeout_s)
        target = design if stage.setpoint is None else design.retarget(stage.setpoint)
        with Operator(self.file) as operator:
            present = operator.statuses(timeout_s)
            revision = _next_revision(history, present, complete and stage.setpoint is None)
            if stage.folder(self._folder) == history.stages[-1].folder(self._folder):
                _check_running(design.id, present)
            orders = orders_for(self.file, target, design.id, order, revision)
            frames = change_frames(orders, operator.keys)
            trials = {n: replace(orders[n], id=f"{order}?", trial=True) for n in present.statuses}
            tried = operator.deliver(f"{order}?", change_frames(trials, operator.keys), timeout_s)
            if refusals := _refusals(tried):
                raise RunError(f"Nothing was changed. {reasons(refusals)}")
            if not tried.statuses:
                raise RunError(f"Nothing was changed. {reasons(tried.silent)}")
            done = tried
            if not self._dry_run:
                # On disk first: a crash must not leave a fleet that is ahead of its history.
                if not stage.folder(self._folder).exists():
                    save_design(design, stage.folder(self._folder))
                save_history(self._folder, History(revision, stages, order))
                done = operator.deliver(order, {n: frames[n] for n in present.statuses}, timeout_s)
        missed = present.silent | done.silent | _refusals(done)
        taken = tuple(member.name for member in self.file.gateways if member.name not in missed)
        live = stage.setpoint is not None
        return Change(revision, design.id, target, taken, missed, live, self._dry_run)


def reasons(by_gateway: dict[str, str]) -> str:
    """One sentence for each reason, after the gateways that it is true of."""
    groups: dict[str, list[str]] = {}
    for name, reason in by_gateway.items():
        groups.setdefault(reason, []).append(name)
    return " ".join(f"{', '.join(names)}: {reason}" for reason, names in groups.items())


def _next_revision(history: History, present: Answers, complete: bool) -> int:
    if not present.statuses:
        raise RunError(f"Nothing was changed, since no gateway answered. {reasons(present.silent)}")
    ours = history.revision, history.order
    for name, status in present.statuses.items():
        theirs = status["revision"], status["order"]
        if theirs[0] >= ours[0] and theirs != ours and not complete:
            raise RunError(
                f"Nothing was changed. {name} runs a revision {theirs[0]} that was not ordered "
                "from this folder. Use the folder that it was ordered from, or state the whole "
                "law with: bandlq update FLEET DIR --design-setpoint"
            )
    return 1 + max(history.revision, *(status["revision"] for status in present.statuses.values()))


def _check_running(design: str, present: Answers) -> None:
    """An order holds the whole law, so a set point could bring back a design that was withdrawn."""
    running = sorted({status["design"] for status in present.statuses.values()})
    if design not in running:
        raise RunError(
            f"Nothing was changed. This folder holds design {design}, but the gateways run "
            f"{', '.join(running)}, as after a rollout that failed or was rolled back. Say which "
            "should run with: bandlq update FLEET DIR"
        )


def _refusals(answers: Answers) -> dict[str, str]:
    verdicts = {name: status["verdict"]["refusal"] for name, status in answers.statuses.items()}
    return {name: refusal for name, refusal in sorted(verdicts.items()) if refusal}


def _checked(timeout_s: float) -> float:
    if not 0 < timeout_s <= 3600:
        raise InputError(f"The timeout must be above 0 and at most 3600 seconds, not {timeout_s}.")
    return timeout_s


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise InputError(str(error)) from None
