"""A fleet as its operator sees it: the status, and changes that are tried before they are made."""

from __future__ import annotations

import os
import secrets
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandlq.fleet.switches import Halt, halt_of
from bandlq_controller.errors import ConfigError
from bandlq_deploy.fleet.history import (
    History,
    Stage,
    load_history,
    one_change_at_a_time,
    save_history,
)
from bandlq_deploy.fleet_file import FleetFile, load_fleet_file
from bandlq_deploy.operator import switching
from bandlq_deploy.operator.client import Answers, Operator
from bandlq_model.errors import InputError, InputWarning, RunError, writing

if TYPE_CHECKING:  # a status needs none of the design libraries
    from bandlq.fleet.targets import Setpoint
    from bandlq_design.design import Design
    from bandlq_model.arrays import Floats

TIMEOUT_S = 3.0


@dataclass(frozen=True, eq=False)
class Change:
    """The outcome of `Fleet.setpoint`, `Fleet.update` or `Fleet.rollback`.

    A gateway that was away catches up from a neighbour when it returns.

    Attributes
    ----------
    taken : tuple of str
        The names of the gateways that took the change. In a dry run, those that would.
    missed : dict of str to str
        The reason, for each gateway that did not. It is empty if all did.
    revision : int
        The new version of the fleet's law. It rises with each change.
    design_id : str
        The `id` of the design, as it was before any new set point.
    design : Design
        That design, with the set point and the steady state that were ordered. Its `y_ss` shows how
        near the set point the plant can come.
    live_setpoint : bool
        Whether the set point is one from `Fleet.setpoint`, and not the design's own.
    dry_run : bool
        Whether the change was only checked.
    warning : str or None
        A sentence, if the actuators' limits keep the plant well away from a new set point.

    Examples
    --------
    A change needs a running gateway, so this starts one and stops it afterwards. The sockets find
    free ports for the gateway and for the simulator, which need not run.

    >>> import bandlq, socket, subprocess, sys, tempfile
    >>> design = bandlq.make_design(bandlq.Problem(bandlq.Plant([[0.0]], [[1.0]], [[1.0]])))
    >>> with tempfile.TemporaryDirectory() as folder, socket.socket() as plant:
    ...     with socket.socket() as probe:
    ...         plant.bind(("127.0.0.1", 0))
    ...         probe.bind(("127.0.0.1", 0))
    ...         ports = plant.getsockname()[1], probe.getsockname()[1]
    ...     with open(f"{folder}/site.toml", "w") as site:
    ...         _ = site.write('''
    ...             format = "bandlq-site"
    ...             version = 1
    ...             simulator.address = "tcp://127.0.0.1:%d"
    ...             gateways.g0.address = "tcp://127.0.0.1:%d"
    ...         ''' % ports)
    ...     bundle = bandlq.deploy(design, f"{folder}/fleet", site=site.name).bundles["g0"]
    ...     command = [sys.executable, "-m", "bandlq_controller", bundle / "gateway.toml"]
    ...     with subprocess.Popen([*command, "--stop-with-stdin"], stdin=subprocess.PIPE):
    ...         change = bandlq.open_fleet(f"{folder}/fleet").setpoint(21.5, timeout_s=30)
    >>> change.taken, change.missed, change.revision, change.design.y_ss.round(6)
    (('g0',), {}, 1, array([21.5]))
    """

    revision: int
    design_id: str
    design: Design  # with the set point and the steady state that were ordered
    taken: tuple[str, ...]
    missed: dict[str, str]  # why, by gateway
    live_setpoint: bool  # whether the set point is the operator's, and not the design's
    dry_run: bool = False  # then `taken` has those that would take it
    warning: str | None = None


def open_fleet(folder: str | os.PathLike[str], *, dry_run: bool = False) -> Fleet:
    """Open a fleet's folder, to see the status of its gateways and to steer them.

    A gateway is the daemon that computes the commands of some actuators, and a *fleet* is all the
    gateways of one plant. None is contacted until you call a method.

    Parameters
    ----------
    folder : str or path-like
        The folder that `deploy` wrote, or another with a `fleet.toml`, or the folder of a run.
    dry_run : bool, default False
        If True, the gateways check each new set point or design, and none takes it.

    Returns
    -------
    Fleet
        An object with the methods `status`, `setpoint`, `update`, `rollback`, `stop`, `resume` and
        `secure`. `help(bandlq.fleet.Fleet)` describes them, after `import bandlq.fleet`.

    Raises
    ------
    InputError
        If the folder holds no fleet, or its `fleet.toml` is damaged.

    Examples
    --------
    The one gateway of this fleet was never started. The socket reserves a free port as its address.

    >>> import bandlq, socket, tempfile
    >>> design = bandlq.make_design(bandlq.Problem(bandlq.models.heat((2, 2))))
    >>> with tempfile.TemporaryDirectory() as folder, socket.socket() as free:
    ...     free.bind(("127.0.0.1", 0))
    ...     _ = bandlq.deploy(design, folder, gateways=1, port=free.getsockname()[1] - 1)
    ...     bandlq.open_fleet(folder).status(timeout_s=0.1)["error"]
    'Silent: g0.'
    """
    with _as_input_error():
        return Fleet(load_fleet_file(Path(folder)), dry_run)


def with_setpoint(design: Design, setpoint: Setpoint) -> Design:
    """The design with the steady state nearest another set point."""
    from bandlq.fleet.targets import setpoint_vector
    from bandlq_deploy.fleet.cut import plant_names

    return design.retarget(setpoint_vector(setpoint, design.setpoint, plant_names(design)[1]))


class Fleet:
    """The gateways of one plant as their operator sees them. `open_fleet` returns one.

    A gateway is the daemon that computes the commands of some actuators. A new set point or design
    reaches the running gateways in three stages, and needs no restart:

    - Every gateway is asked what it runs.
    - Each one that answered checks the change. It refuses limits that exclude its safe output, a
      set point beyond a sensor's trips or range, and a change that it cannot write to disk. If one
      refuses, or none answers, `RunError` is raised and nothing changes.
    - Each writes the change to disk and switches, so the change survives a restart. A gateway that
      missed it raises no error, so read `Change.missed`.

    Attributes
    ----------
    file : object
        What the folder's `fleet.toml` says: the `period_s`, the `actuator_names` and
        `sensor_names`, and the `gateways`, each with its `name`, `address`, `sensors` and
        `actuators`.

    Examples
    --------
    The one gateway of this fleet was never started, so it is silent and takes no change. The socket
    reserves a free port as its address. `bandlq.fleet.Change` has an example with a running
    gateway.

    >>> import bandlq, socket, tempfile
    >>> design = bandlq.make_design(bandlq.Problem(bandlq.models.heat((2, 2))))
    >>> with tempfile.TemporaryDirectory() as folder, socket.socket() as free:
    ...     free.bind(("127.0.0.1", 0))
    ...     _ = bandlq.deploy(design, folder, gateways=1, port=free.getsockname()[1] - 1)
    ...     fleet = bandlq.open_fleet(folder)
    ...     print(fleet.status(timeout_s=0.1)["gateways"]["g0"]["mode"])
    ...     try:
    ...         fleet.setpoint({0: 21.5}, timeout_s=0.1)
    ...     except bandlq.RunError as error:
    ...         print(str(error).partition(".")[0])
    silent
    Nothing was changed, since no gateway answered
    """

    def __init__(self, file: FleetFile, dry_run: bool = False) -> None:
        self.file, self._folder, self._dry_run = file, file.operator_folder, dry_run

    def status(self, timeout_s: float = TIMEOUT_S) -> dict[str, Any]:
        """Ask every gateway how it is, as the command `bandlq status --json` does.

        Parameters
        ----------
        timeout_s : float, default 3
            How many seconds to wait for the answers, above 0 and at most 3600.

        Returns
        -------
        dict
            "design" and "revision" say what the fleet should run. "error" is None if every gateway
            runs that in normal mode with no alarm, and otherwise names those that do not.
            "gateways" has a dict for each gateway by name, whose "mode" is one of these:

            - "normal".
            - "degraded": an actuator runs without some of its sensors.
            - "safe": an actuator is held at its safe output, as after a stop or a trip.
            - "waiting": the gateway's driver gives no readings.
            - "silent": the gateway did not answer. The dict then has only a "reason" besides.

            A gateway that answered also gives its own "design" and "revision", its "step", "links",
            "missing_sensors", "overruns", "latency_us", "jitter_us", "counts" and "warnings", among
            others. Each of its "alarms" is a dict with a "name", a "cause" and a "time".

        Raises
        ------
        InputError
            If the timeout is out of range, or the folder's history or keys cannot be read.
        """
        from bandlq.fleet.status import summarise

        with _as_input_error(), Operator(self.file) as operator:
            history = load_history(self._folder)
            return summarise(self.file, history, operator.statuses(_checked(timeout_s)))

    def stop(self, timeout_s: float = TIMEOUT_S) -> Halt:
        """Put every actuator at its safe output, and keep it there until `resume`.

        The gateways go on reading and answering, and stay stopped through a restart. One that is
        not reached raises no error, so read `Halt.missed`. It stops as soon as it hears a stopped
        neighbour.

        Parameters
        ----------
        timeout_s : float, default 3
            How many seconds to wait for the gateways, above 0 and at most 3600. Slow devices that
            are still taking the safe output get up to a minute more.

        Returns
        -------
        Halt
            Which gateways are known to be safe, and why the others are not.

        Raises
        ------
        InputError
            If the timeout is out of range, or the folder's keys cannot be read.
        """
        return self._switch(True, timeout_s)

    def resume(self, timeout_s: float = TIMEOUT_S) -> Halt:
        """End a stop, and clear the trips of every gateway that answers.

        A reading that is still beyond its trip trips again, before any actuator moves. A gateway
        that is away resumes when it returns, but keeps its trips.

        Parameters
        ----------
        timeout_s : float, default 3
            How many seconds to wait for the gateways at each stage, above 0 and at most 3600.

        Returns
        -------
        Halt
            Which gateways have resumed, and which trips still hold.

        Raises
        ------
        InputError
            If the timeout is out of range, or the folder's keys cannot be read.
        """
        return self._switch(False, timeout_s)

    def setpoint(
        self,
        setpoint: Setpoint,
        timeout_s: float = TIMEOUT_S,
        *,
        confirm: Callable[[str], bool] | None = None,
    ) -> Change:
        """Move the running fleet to the steady state nearest a new set point.

        That steady state keeps to the design's limits, under its load. The gains stay, and
        integrators keep their values.

        Parameters
        ----------
        setpoint : float, vector or mapping
            One value for all sensors, or one for each. Or a mapping from sensors' names, or their
            numbers from 0, to values, such as `{"left end": 30}`. The sensors that it leaves out
            keep their set point.
        timeout_s : float, default 3
            How many seconds to wait for the gateways at each stage, above 0 and at most 3600.
        confirm : callable, optional
            If the limits keep the plant well away from the set point, this is called with a
            sentence that says so, and the change is made only if it returns True. Without it, the
            change is made and the sentence is an `InputWarning`.

        Returns
        -------
        Change
            What was ordered, and which gateways took it.

        Raises
        ------
        InputError
            If the set point does not fit the sensors, or the folder cannot be read or written.
        DesignError
            If no steady state was found.
        RunError
            If no gateway answers, one would refuse, `confirm` says no, or the gateways run
            something that was not ordered from this folder. Nothing was changed.
        """
        import numpy as np

        from bandlq.fleet.targets import setpoint_vector

        with self._history() as history:
            *earlier, stage = history.stages
            design = self._design(stage)
            present = design.setpoint if stage.setpoint is None else stage.setpoint
            wanted = setpoint_vector(setpoint, present, self.file.sensor_names)
            stages = (*earlier, replace(stage, setpoint=wanted))
            asked = np.where(wanted != present, wanted, np.nan)
            change = self._order(history, stages, design, timeout_s, asked=asked, confirm=confirm)
        if change.warning and confirm is None:
            warnings.warn(change.warning, InputWarning, stacklevel=2)
        return change

    def update(
        self, design: Design, timeout_s: float = TIMEOUT_S, *, design_setpoint: bool = False
    ) -> Change:
        """Give the running fleet the gains and limits of another design.

        The wiring and the period stay as they are.

        Parameters
        ----------
        design : Design
            The new design. It must have the same actuators and sensors, in no other units, use only
            sensors that are wired to a gateway, and be stable at the fleet's period. An observer
            must have been designed for that period.
        timeout_s : float, default 3
            How many seconds to wait for the gateways at each stage, above 0 and at most 3600.
        design_setpoint : bool, default False
            Whether to take the design's own set point. By default, one that was given by `setpoint`
            stays in force.

        Returns
        -------
        Change
            What was ordered, and which gateways took it.

        Raises
        ------
        InputError
            If the design does not fit the fleet, or the folder cannot be read or written.
        RunError
            If no gateway answers, one would refuse, or the gateways run something that was not
            ordered from this folder. Nothing was changed.
        """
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
        """Return the running fleet to the design before the last `update`.

        Each further call goes back by one more update.

        Parameters
        ----------
        timeout_s : float, default 3
            How many seconds to wait for the gateways at each stage, above 0 and at most 3600.
        design_setpoint : bool, default False
            Whether to take that design's own set point. By default, one that was given by
            `setpoint` stays in force.

        Returns
        -------
        Change
            What was ordered, and which gateways took it.

        Raises
        ------
        InputError
            If there is no update to undo, or the folder cannot be read or written.
        RunError
            If no gateway answers, one would refuse, or the gateways run something that was not
            ordered from this folder. Nothing was changed.
        """
        with self._history() as history:
            if len(history.stages) < 2:
                raise InputError("There is no update to roll back: the first design is running.")
            *earlier, stage, undone = history.stages
            if design_setpoint or undone.setpoint is not None:
                stage = replace(stage, setpoint=None if design_setpoint else undone.setpoint)
            return self._order(history, (*earlier, stage), self._design(stage), timeout_s)

    def secure(self, broker: str | None = None, rotate: Collection[str] = ()) -> None:
        """Add keys to the fleet's folder, as the command `bandlq keys` does.

        A fleet on ZeroMQ gets CURVE keys, and one on MQTT gets TLS certificates. Only files change,
        even in a dry run, and no gateway need be running. Do not use this on a folder from
        `deploy`. Its bundles have their keys, and `deploy` replaces them with `rotate`.

        Parameters
        ----------
        broker : str, optional
            Move the fleet to this MQTT broker, given as "mqtts://HOST:PORT".
        rotate : collection of str, optional
            The names of the gateways whose keys are to be replaced.

        Raises
        ------
        InputError
            If a name is no gateway's, the broker does not use TLS, or the folder cannot be read or
            written.
        """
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

    def _switch(self, stopped: bool, timeout_s: float) -> Halt:
        with _as_input_error():
            if self._dry_run:
                with Operator(self.file) as operator:
                    answers = operator.statuses(_checked(timeout_s))
                done = switching.Switched(answers.statuses, answers.silent)
            else:
                order = switching.stop if stopped else switching.resume
                done = order(self.file, _checked(timeout_s))
        return halt_of(self.file, stopped, done, self._dry_run)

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
        asked: Floats | None = None,
        confirm: Callable[[str], bool] | None = None,
    ) -> Change:
        """`complete` says that the change owes nothing to the history, which may be out of date.

        `asked` has the set points that the operator has just moved, with NaN for the others.
        """
        from bandlq.fleet.targets import out_of_reach, weighted_setpoint
        from bandlq_deploy.operator.change_frames import (
            change_frames,
            for_releases,
            foreseen_refusals,
            orders_for,
            too_old,
        )
        from bandlq_design.folder import save_design

        stage, order, timeout_s = stages[-1], secrets.token_hex(8), _checked(timeout_s)
        target = design if stage.setpoint is None else design.retarget(stage.setpoint)
        warning = None if asked is None else out_of_reach(target, self.file.sensor_names)
        asked = weighted_setpoint(target) if asked is None else asked
        with Operator(self.file) as operator:
            present = operator.statuses(timeout_s)
            revision = _next_revision(history, present, complete and stage.setpoint is None)
            if stage.folder(self._folder) == history.stages[-1].folder(self._folder):
                _check_running(design.id, present)
            orders = orders_for(self.file, target, design.id, order, revision, asked)
            if refusals := too_old(orders, present.statuses):
                raise RunError(f"Nothing was changed. {reasons(refusals)}")
            orders = for_releases(orders, present.statuses)
            frames = change_frames(orders, operator.keys)
            trials = {n: replace(orders[n], id=f"{order}?", trial=True) for n in present.statuses}
            tried = operator.deliver(f"{order}?", change_frames(trials, operator.keys), timeout_s)
            if refusals := _refusals(tried) | foreseen_refusals(self.file, orders, present.silent):
                raise RunError(f"Nothing was changed. {reasons(refusals)}")
            if not tried.statuses:
                raise RunError(f"Nothing was changed. {reasons(tried.silent)}")
            done = tried
            if not self._dry_run:
                if warning and confirm and not confirm(warning):
                    raise RunError("Nothing was changed.")
                # On disk first: a crash must not leave a fleet that is ahead of its history.
                if not stage.folder(self._folder).exists():
                    save_design(design, stage.folder(self._folder))
                save_history(self._folder, History(revision, stages, order))
                done = operator.deliver(order, {n: frames[n] for n in present.statuses}, timeout_s)
        missed = present.silent | done.silent | _refusals(done)
        taken = tuple(member.name for member in self.file.gateways if member.name not in missed)
        live = stage.setpoint is not None
        return Change(revision, design.id, target, taken, missed, live, self._dry_run, warning)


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
