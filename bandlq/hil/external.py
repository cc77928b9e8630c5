"""Gateways of a test that are the user's own programs, such as those built from generated C."""

import os
import shlex
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bandlq.hil.rig import Plan, Rig
from bandlq_controller.config.addresses import split_broker
from bandlq_controller.config.file import load_config
from bandlq_design.progress import Progress
from bandlq_model.errors import InputError
from bandlq_model.wording import listed
from bandlq_plant_sim.faults.script import Faults
from bandlq_plant_sim.harness.runner import External

ExternalLike = Mapping[str, str | os.PathLike[str] | None]
PROGRAM_S, USER_S = 60.0, 600.0  # to wait for a gateway that the test starts, or that the user does


@dataclass(frozen=True)
class Externals:
    gateways: dict[str, External]

    @staticmethod
    def of(given: ExternalLike | None) -> "Externals":
        if not isinstance(given, Mapping | None):
            raise InputError('external must map names to programs, as in {"g1": "./gateway"}.')
        return Externals(
            {
                name: External((), USER_S) if it is None else External(_words(name, it), PROGRAM_S)
                for name, it in (given or {}).items()
            }
        )

    def fitted(self, rig: Rig) -> Rig:
        """The same rig, on MQTT if it has to be."""
        if not self.gateways:
            return rig
        if rig.transport == "zmq":
            raise InputError("--external needs MQTT, so it cannot go with --transport zmq.")
        if rig.devices:
            raise InputError(
                "An external gateway gets its readings from the simulator, and not from devices. "
                "Use --io simulator."
            )
        return replace(rig, transport="mqtt")

    def check(self, plan: Plan, faults: Faults, recipe: bool) -> None:
        """Refuse a run that would test less than it says."""
        if not self.gateways:
            return
        configs = {config.name: config for config in plan.configs}
        if "simulator" in configs:
            raise InputError("A gateway named simulator would share the simulator's topics.")
        for name, gateway in self.gateways.items():
            if name not in configs:
                raise InputError(f"--external names {name!r}, but the run has {listed(configs)}.")
            if configs[name].impairments:
                raise InputError(
                    f"A gateway spoils the frames that it receives itself, which the external "
                    f"{name} cannot. Leave {name} out of the receivers of [[loss]] and [[delay]], "
                    "and do not cut it off with [[partition]]."
                )
            if not gateway.command and any(kill.gateway == name for kill in faults.kill):
                raise InputError(
                    f"[[kill]] cannot stop {name}, since you start it. Use --external "
                    f"{name}=PROGRAM."
                )
        if recipe or faults.setpoint:
            raise InputError(
                f"{'A recipe' if recipe else '[[setpoint]]'} cannot go with --external: it comes "
                "as a sealed order, which an external gateway does not take."
            )
        if faults.kill_broker:
            raise InputError(
                "[[kill_broker]] cannot go with --external, whose readings and commands also pass "
                "through the broker."
            )

    def invite(self, configs: Mapping[str, Path], progress: Progress) -> None:
        """Say how to reach the run, if the user starts a gateway."""
        if names := [name for name, gateway in self.gateways.items() if not gateway.command]:
            mqtt = load_config(configs[names[0]]).mqtt
            assert mqtt
            host, port, _ = split_broker(mqtt.broker)
            progress(
                f"Waiting up to {USER_S:g} s for you to start {listed(names)}, with the broker "
                f"{mqtt.broker} and the topic prefix {mqtt.prefix}:\n"
                f"  PROGRAM {host} {port} {mqtt.prefix}"
            )

    def record(self, plan: Plan, statuses: Mapping[str, Any]) -> dict[str, Any]:
        """What to add to the run's record."""
        if not self.gateways:
            return {}
        warnings = list(plan.record.get("warnings", ()))
        for config in (each for each in plan.configs if each.name in self.gateways):
            name, status = config.name, statuses.get(config.name, {})
            if config.safety.runaway == "trip":
                warnings.append(f'Generated C has no runaway = "trip", so {name} may lack it.')
            if status.get("settings_checked") is False:
                warnings.append(f"{name} sent no fingerprint, so its [safety] was not checked.")
            if status.get("exit_status"):
                warnings.append(f"{name} ended with status {status['exit_status']}. See its log.")
        programs = {name: shlex.join(each.command) or None for name, each in self.gateways.items()}
        return {"external": programs} | ({"warnings": warnings} if warnings else {})


def parse_external(options: Sequence[str]) -> dict[str, str | None]:
    """From each NAME or NAME=PROGRAM of the command line."""
    found: dict[str, str | None] = {}
    for name, equals, program in (each.partition("=") for each in options):
        if name in found:
            raise InputError(f"--external names {name} twice.")
        if os.sep in name:
            raise InputError(f"--external needs the gateway's name first, as in g1={name}.")
        found[name] = program if equals else None
    return found


def _words(name: str, program: object) -> tuple[str, ...]:
    """The name of a file is taken whole. Anything else is split as a shell would."""
    if not isinstance(program, str | os.PathLike):
        raise InputError(f"The program for {name} must be a path or None, not {program!r}.")
    text = os.fsdecode(program)
    try:
        words = (
            shlex.split(text)
            if program == text and not shutil.which(Path(text).absolute())
            else [text]
        )
    except ValueError as error:
        raise InputError(f"The command for {name} cannot be read: {error}.") from None
    if not words:
        raise InputError(f"--external {name}= lacks a program. Without '=', you start it.")
    found = shutil.which(Path(words[0]).absolute()) or shutil.which(words[0])
    if not found:
        raise InputError(f"The program for {name}, {words[0]}, is missing or not executable.")
    return str(found), *words[1:]
